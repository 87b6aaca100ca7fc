import { type Kysely, sql } from 'kysely'
import { createRls } from '../../../lib/index.js'
import { registryOf } from '../../../lib/policy/registry.js'
import { scratchDatabase } from '../../support/scratch-database.js'

export interface Tables {
  entries: { id: string; tenant: number; code?: string | null }
}

export const ROWS_EACH = 5
export type Ledger = Awaited<ReturnType<typeof ledger>>

export function ledgerRls(role: (suffix: string) => string, isolation = {}) {
  const rls = createRls<Tables>({ role: role('user'), bypass: { role: role('admin') } }).withContext({
    tenant: 'integer',
  })
  rls.table('entries').isolateBy('tenant', 'tenant', isolation)
  return rls
}

/** The roles, grants and policies of `ledgerRls`, for a table `entries` that exists. */
export function protection(rls: ReturnType<typeof ledgerRls>) {
  const { role, bypassRole, state } = registryOf(rls).compiled()
  const policies = state.tables[0].policies.map(
    ({ name, kind, using, withCheck }) =>
      `create policy "${name}" on entries as ${kind} using (${using}) with check (${withCheck ?? using});`,
  )
  return `
    create role ${role}; create role ${bypassRole} bypassrls;
    grant select, insert, update, delete on entries to ${role}, ${bypassRole};
    alter table entries enable row level security, force row level security;
    ${policies.join('\n')}`
}

export function ledgerSchema(rls: ReturnType<typeof ledgerRls>, tenants = 3) {
  return `
    create table entries (id text primary key, tenant integer not null, code text unique deferrable initially deferred);
    create index on entries (tenant);
    insert into entries select t || '-' || n, t from generate_series(1, ${tenants}) t, generate_series(1, ${ROWS_EACH}) n;
    ${protection(rls)}`
}

/** Tenants with five entries each. The login is a superuser, so a statement that loses its scope sees all. */
export async function ledger({ tenants = 3, server = undefined as string | undefined } = {}) {
  const database = await scratchDatabase('superuser', server)
  const rls = ledgerRls(database.role)
  await database.admin(ledgerSchema(rls, tenants))
  return {
    ...database,
    rls,
    /** Ends every session of the application, and waits until they are gone. */
    async killSessions() {
      const others = `from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()
        and backend_type = 'client backend'`
      const pids = (await database.admin(`select pid, pg_terminate_backend(pid) ${others}`)).map(
        ({ pid }) => pid,
      )
      await until(
        async () => (await database.admin(`select ${others} and pid = any($1)`, [pids])).length === 0,
      )
    },
    stored: async (id: string) =>
      (await database.admin('select from entries where id = $1', [id])).length > 0,
  }
}

export const entries = (db: Kysely<Tables>) => db.selectFrom('entries').selectAll()
export const insert = (db: Kysely<Tables>, id: string, tenant: number, code?: string) =>
  db.insertInto('entries').values({ id, tenant, code })
export const tenantsOf = (rows: { tenant: number }[]) => [...new Set(rows.map(({ tenant }) => tenant))].sort()
export const visibleTenants = async (db: Kysely<Tables>) => tenantsOf(await entries(db).execute())
export const sleep = (seconds: number) => sql`select pg_sleep(${sql.lit(seconds)})`

export async function collect<T>(rows: AsyncIterable<T>) {
  const all: T[] = []
  for await (const row of rows) all.push(row)
  return all
}

export async function until(condition: () => unknown, what = String(condition)) {
  const deadline = Date.now() + 20_000
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`It never came true: ${what}`)
    await new Promise((resolve) => setTimeout(resolve, 5))
  }
}
