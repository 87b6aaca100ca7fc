import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { ALL, having, INVOICES, tenantDatabase } from './tenant-database.js'

describe('verify: options', () => {
  const t = tenantDatabase()
  const two = () =>
    t.start(`${INVOICES} create table lines as select * from invoices`, (rls) => {
      for (const table of ['invoices', 'lines']) rls.table(table).isolateBy('org_id', 'orgId')
    })

  it('reports progress by table', async () => {
    await two()
    const seen: unknown[] = []
    await t.verify({ onProgress: (progress: unknown) => seen.push(progress) })
    expect(seen).to.eql([
      { done: 0, total: 2, label: 'public.invoices' },
      { done: 1, total: 2, label: 'public.lines' },
      { done: 2, total: 2, label: 'verified' },
    ])
  })

  it('keeps to the tables that are named', async () => {
    await two()
    expect((await t.verify({ tables: ['lines'] })).tables.map(({ table }) => table)).to.eql(['public.lines'])
  })

  it('refuses bad options, and quotes no context value', async () => {
    await two()
    const many = Object.fromEntries(Array.from({ length: 13 }, (_, orgId) => [orgId, { orgId }]))
    const bad = [
      { tables: ['nope'] },
      { tables: [] },
      { samplePages: 0 },
      { timeoutMs: 1.5 },
      { contexts: [] },
    ]
    for (const options of [
      ...bad,
      { contexts: many },
      { contexts: { anonymous: {} } },
      { as: {} },
      { db: undefined },
    ]) {
      expect((await rejection(t.verify(options))).code, JSON.stringify(options)).to.equal(
        'RLS_ARGUMENT_INVALID',
      )
    }
    const error = await rejection(t.verify({ contexts: { alice: { orgId: 'secret' } } }))
    expect(error.code).to.equal('RLS_CONTEXT_INVALID')
    expect(error.message).to.include('"alice"').and.not.include('secret')
  })

  it("sees the rows of the caller's transaction, and leaves its role and settings alone", async () => {
    await t.invoices('delete from invoices')
    await t.db.transaction().execute(async (db: any) => {
      await sql`insert into invoices (org_id, title) values (1, 'a'), (2, 'b')`.execute(db)
      const state = sql`select current_user, current_setting('statement_timeout'), count(*) from invoices`
      const before = await state.execute(db)
      expect((await t.table({ db })).verdict).to.equal('holds')
      expect((await state.execute(db)).rows).to.eql(before.rows)
    })
  })

  it('reads a small part of a large table, finds a rare second tenant, and still finds a leak', async () => {
    await t.invoices(`
      insert into invoices (org_id, title) select 1, 'x' from generate_series(1, 60000);
      create index on invoices (org_id); analyze invoices`)
    await t.db.transaction().execute(async (db: any) => {
      const table = await t.table({ db, samplePages: 2 })
      expect(table.sampled).to.equal(true)
      expect(having('holds', table)).to.eql(ALL)
      const { rows } = await sql<any>`
        select seq_tup_read + idx_tup_fetch as read from pg_stat_xact_user_tables where relname = 'invoices'`.execute(
        db,
      )
      expect(Number(rows[0].read)).to.be.within(1, 15_000)
    })
    await t.handWrite({ delete: 'using (true)' })
    expect(having('leaks', await t.table({ samplePages: 2 }))).to.eql(['delete'])
  })
})
