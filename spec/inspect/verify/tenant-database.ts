import { expect } from 'chai'
import { check } from '../../../lib/check/check.js'
import { repairSql } from '../../../lib/check/repair-sql.js'
import { createRls } from '../../../lib/index.js'
import { verify } from '../../../lib/inspect/verify/index.js'
import { type Login, scratchDatabase } from '../../support/scratch-database.js'

export const ORG = `nullif(current_setting('rls.org_id', true), '')::int`
export const USER = `nullif(current_setting('rls.user_id', true), '')::int`

export const INVOICES = `
  create table invoices (id serial primary key, org_id int not null, title text not null, open boolean not null default true);
  insert into invoices (org_id, title) values (1, 'a1'), (1, 'a2'), (2, 'b1'), (2, 'b2');`

/** One database for a suite. `start` empties it, creates tables, and brings it to a registry. */
export function tenantDatabase(login: Login = 'superuser') {
  const t = {
    scratch: undefined as any,
    db: undefined as any,
    rls: undefined as any,
    app: '',
    async start(tables: string, declare: (rls: any) => void, options: any = {}, fields: any = {}) {
      const { scratch } = t
      await scratch.query(
        'drop schema public cascade; create schema public; grant usage on schema public to public',
      )
      await scratch.query(tables)
      t.rls = createRls<any>({ role: t.app, ...options }).withContext({ orgId: 'integer', ...fields })
      declare(t.rls)
      await scratch.admin(repairSql(await check({ db: t.db, rls: t.rls })))
    },
    invoices: (more = '', options = {}) =>
      t.start(INVOICES + more, (rls) => rls.table('invoices').isolateBy('org_id', 'orgId'), options),
    /** Replaces a table's policies by one for each command, which is sound unless `clauses` says otherwise. */
    handWrite(clauses: Record<string, string>, table = 'invoices') {
      const sound = `org_id = ${ORG}`
      const all = {
        select: `using (${sound})`,
        insert: `with check (${sound})`,
        update: `using (${sound})`,
        delete: `using (${sound})`,
        ...clauses,
      }
      const policies = Object.entries(all).map(
        ([c, clause]) => `create policy "${c}" on ${table} for ${c} ${clause};`,
      )
      return t.scratch.query(
        `drop policy rls_isolate_org_id on ${table}; drop policy if exists rls_allow on ${table}; ${policies.join('')}`,
      )
    },
    verify: (options = {}) => verify({ db: t.db, rls: t.rls, ...options }),
    async table(options = {}, name = 'public.invoices') {
      return (await t.verify(options)).tables.find(({ table }) => table === name)!
    },
    /** Runs a leak's script, and expects its statement to reach a row. */
    async replay(attempt: { script?: string; statement?: string }) {
      expect(attempt.script).to.include(attempt.statement)
      const results = await t.scratch.pool({ max: 1, idleTimeoutMillis: 1 }).query(attempt.script)
      expect(results.at(-2).rowCount).to.be.above(0)
    },
  }
  before(async () => {
    t.scratch = await scratchDatabase(login)
    t.db = t.scratch.kysely()
    t.app = t.scratch.role('app')
    const admin = t.scratch.role('admin')
    const member = login === 'owner' ? `grant ${t.app}, ${admin} to ${t.scratch.role('owner')}` : ''
    await t.scratch.admin(`create role ${t.app}; create role ${admin} bypassrls; ${member}`)
  })
  after(() => t.scratch.drop())
  return t
}

/** The attempts with one verdict, as `select` for the table itself and `select public.some_view` otherwise. */
export function having(verdict: string, { attempts }: { attempts: readonly any[] }): string[] {
  return attempts
    .filter((attempt) => attempt.verdict === verdict)
    .map(({ attempt, via, path }) => (via === 'table' ? attempt : `${attempt} ${path}`))
}

export const ALL = ['select', 'insert', 'update', 'delete', 'upsert', 'move']
export const through = (path: string, attempts = ALL) =>
  attempts.map((attempt) => `${attempt} public.${path}`)
