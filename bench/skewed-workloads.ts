import type { Kysely } from 'kysely'
import { LARGE_TENANT_ROWS, SKEWED_ROWS, type SkewedDatabase } from './skewed-data.js'

interface SkewedWorkload {
  /** Gives how many rows the tenant got or counted. */
  run(db: Kysely<SkewedDatabase>, key: number | string | undefined, turn: number): Promise<number>
  /** What the large tenant must get. */
  readonly expected: number
}

/** With a `key` each query filters by a `where` of its own. Without, it leaves that to the policies. */
export const SKEWED_WORKLOADS = {
  'large tenant, list': {
    expected: 20,
    async run(db, key) {
      const tasks = db.selectFrom('tasks').selectAll().orderBy('created_at', 'desc').limit(20)
      return (await (key === undefined ? tasks : tasks.where('org_id', '=', key)).execute()).length
    },
  },
  'large tenant, page': {
    expected: 20,
    async run(db, key, turn) {
      const after = (turn * 7919) % (SKEWED_ROWS / 2)
      const tasks = db.selectFrom('tasks').selectAll().where('id', '>', after).orderBy('id').limit(20)
      return (await (key === undefined ? tasks : tasks.where('org_id', '=', key)).execute()).length
    },
  },
  'large tenant, join': {
    expected: LARGE_TENANT_ROWS,
    async run(db, key) {
      const joined = db
        .selectFrom('tasks')
        .innerJoin('notes', 'notes.task_id', 'tasks.id')
        .select((eb) => eb.fn.count('notes.body').as('count'))
      const own =
        key === undefined ? joined : joined.where('tasks.org_id', '=', key).where('notes.org_id', '=', key)
      return Number((await own.executeTakeFirstOrThrow()).count)
    },
  },
  'full scan': {
    expected: LARGE_TENANT_ROWS,
    async run(db, key) {
      const all = db.selectFrom('readings').select((eb) => eb.fn.countAll().as('count'))
      return Number(
        (await (key === undefined ? all : all.where('org_id', '=', key)).executeTakeFirstOrThrow()).count,
      )
    },
  },
} satisfies Record<string, SkewedWorkload>

export type SkewedWorkloadName = keyof typeof SKEWED_WORKLOADS

/** The first is the baseline. */
export const SKEWED_CONTENDERS = ['Unprotected', 'kysely-rls', 'kysely-rls, prepare'] as const
export type SkewedContenderName = (typeof SKEWED_CONTENDERS)[number]
