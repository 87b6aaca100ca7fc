import { Kysely, PostgresDialect, type PostgresPool, sql } from 'kysely'
import { RlsDialect } from 'kysely-rls'
import type pg from 'pg'
import { createRegistry, type Database } from './schema.js'
import type { Contender, Statements } from './workloads.js'

type Db = Kysely<Database>

/** Leaves the filtering to the policies. */
export function bare(db: Db, tenant: number): Statements {
  return {
    item: (id) => db.selectFrom('items').selectAll().where('id', '=', id).execute(),
    list: () => db.selectFrom('items').selectAll().orderBy('id').limit(100).execute(),
    insert: () => db.insertInto('events').values({ org_id: tenant, title: 'event' }).returningAll().execute(),
    document: (id) => db.selectFrom('documents').selectAll().where('id', '=', id).execute(),
  }
}

/** Filters with a `where` of its own. */
function filtered(db: Db, tenant: number): Statements {
  return {
    item: (id) =>
      db.selectFrom('items').selectAll().where('id', '=', id).where('org_id', '=', tenant).execute(),
    list: () =>
      db.selectFrom('items').selectAll().where('org_id', '=', tenant).orderBy('id').limit(100).execute(),
    insert: () => db.insertInto('events').values({ org_id: tenant, title: 'event' }).returningAll().execute(),
    document: (id) =>
      db
        .selectFrom('documents')
        .selectAll()
        .where('id', '=', id)
        .where('project_id', 'in', (eb) =>
          eb.selectFrom('members').select('project_id').where('user_id', '=', tenant),
        )
        .execute(),
  }
}

/** With `bare`, it is for a session that already has a tenant's role and context. */
export function unprotected(pool: PostgresPool, statements = filtered): Contender {
  const db: Db = new Kysely({ dialect: new PostgresDialect({ pool }) })
  return (tenant, atomic, work) =>
    atomic
      ? db.transaction().execute(async (trx) => work(statements(trx, tenant)))
      : work(statements(db, tenant))
}

/** Kysely names no statement, so this has each client do it. */
export function withNamedStatements(pool: pg.Pool): pg.Pool {
  const names = new Map<string, string>()
  return pool.on('connect', (client) => {
    const query = client.query.bind(client)
    const named = (text: string, values: unknown[]): unknown => {
      if (values.length === 0) return query(text)
      if (!names.has(text)) names.set(text, `statement_${names.size}`)
      return query({ name: names.get(text), text, values })
    }
    Object.assign(client, { query: named })
  })
}

export function handWritten(pool: pg.Pool): Contender {
  const db: Db = new Kysely({ dialect: new PostgresDialect({ pool }) })
  return (tenant, _, work) =>
    db.transaction().execute(async (trx) => {
      await sql`select set_config('role', 'app_user', true), set_config('rls.org_id', ${tenant}, true), set_config('rls.user_id', ${tenant}, true)`.execute(
        trx,
      )
      return work(bare(trx, tenant))
    })
}

export function scoped(
  config: { pool: pg.Pool; prepare?: boolean } | { dialect: PostgresDialect },
): Contender {
  const rls = createRegistry()
  const db: Db = new Kysely({ dialect: new RlsDialect({ ...config, rls }) })
  return (tenant, atomic, work) =>
    rls.run({ orgId: tenant, userId: tenant }, () =>
      atomic ? db.transaction().execute(async (trx) => work(bare(trx, tenant))) : work(bare(db, tenant)),
    )
}
