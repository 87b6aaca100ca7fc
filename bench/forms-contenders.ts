import { Kysely, PostgresDialect } from 'kysely'
import { RlsDialect } from 'kysely-rls'
import pg from 'pg'
import { type FormsDatabase, formsRegistry, type Size } from './forms-data.js'
import { FORM_WORKLOADS, type FormWorkloadName, type Query } from './forms-workloads.js'

/** The first of each is the baseline. */
export const FORM_CONTENDERS = {
  membership: ['Unprotected', 'kysely-rls', 'kysely-rls, prepare'],
  child: ['Unprotected', 'Own column', 'isolateThrough'],
} as const

export type FormContenderName = (typeof FORM_CONTENDERS)[keyof typeof FORM_CONTENDERS][number]

export interface FormContender {
  /** Gives a workload's query to `send`, in the scope of the tenant and user with that number. */
  run<T>(workload: FormWorkloadName, id: number, send: (query: Query) => Promise<T>): PromiseLike<T>
  close(): Promise<void>
}

/** One contender, with one connection. */
export function connectContender(name: FormContenderName, size: Size, port: number): FormContender {
  const filters = name === 'Unprotected'
  const pool = new pg.Pool({
    host: '127.0.0.1',
    port,
    user: filters ? 'unprotected' : 'web',
    database: 'postgres',
    options: `-c search_path=of_${size}`,
    max: 1,
    idleTimeoutMillis: 0,
  })
  const rls = formsRegistry(size)
  const db = new Kysely<FormsDatabase>({
    dialect: filters
      ? new PostgresDialect({ pool })
      : new RlsDialect({ pool, rls, prepare: name.endsWith('prepare') }),
  })
  const tasks = name === 'isolateThrough' ? 'tasks' : 'own_tasks'
  return {
    run(workload, id, send) {
      const work = (): ReturnType<typeof send> =>
        send(FORM_WORKLOADS[workload].query({ db, id, filters, tasks }))
      return filters ? work() : rls.run({ orgId: id, userId: id }, work)
    },
    close: () => db.destroy(),
  }
}
