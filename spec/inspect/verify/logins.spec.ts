import { expect } from 'chai'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { RlsDialect } from '../../../lib/index.js'
import { rejection } from '../../support/rejection.js'
import { ALL, having, ORG, tenantDatabase } from './tenant-database.js'

const contexts = { a: { orgId: 1 }, b: { orgId: 2 } }

describe('verify: as an owner that is no superuser, on forced tables', () => {
  const t = tenantDatabase('owner')
  const ways = {
    'a bypass role': () => [{ bypass: { role: t.scratch.role('admin') } }, {}],
    'the bypass setting': () => [{ bypass: 'setting' }, {}],
    'named contexts alone': () => [{}, { contexts }],
  }

  for (const [name, way] of Object.entries(ways)) {
    it(`tells a sound table from one that leaks, with ${name}`, async () => {
      const [registry, options] = way()
      await t.invoices('', registry)
      expect(await t.scratch.query('select from invoices')).to.eql([])
      expect(having('holds', await t.table(options))).to.eql(ALL)

      await t.handWrite({ delete: 'using (true)', insert: 'with check (true)' })
      const table = await t.table(options)
      expect(having('leaks', table)).to.eql(['insert', 'delete'])
      for (const attempt of table.attempts) if (attempt.verdict === 'leaks') await t.replay(attempt)
    })

    it(`finds an open partition, with ${name}`, async () => {
      const [registry, options] = way()
      await t.start(
        `create table invoices (id int primary key, org_id int) partition by hash (id);
         create table part partition of invoices for values with (modulus 1, remainder 0);
         insert into invoices values (1, 1), (2, 2); grant select on part to public`,
        (rls) => rls.table('invoices').isolateBy('org_id', 'orgId'),
        registry,
      )
      const table = await t.table(options)
      expect(having('holds', table)).to.eql(ALL)
      expect(having('leaks', table)).to.eql(['select public.part'])
    })
  }

  it('tells a sound table from one that leaks with neither a bypass nor contexts', async () => {
    await t.invoices()
    expect(having('holds', await t.table())).to.eql(ALL)
    await t.handWrite({ delete: 'using (true)', insert: 'with check (true)' })
    const table = await t.table()
    expect(having('leaks', table)).to.eql(['insert', 'delete'])
    for (const attempt of table.attempts) if (attempt.verdict === 'leaks') await t.replay(attempt)
  })

  it('makes its rows beside an open write, and takes no lock that would stop one', async () => {
    await t.invoices()
    const modes = new Set<string>()
    const watcher = t.scratch.pool({ max: 1 })
    const db = new Kysely({
      dialect: new PostgresDialect({ pool: t.scratch.pool() }),
      async log() {
        const { rows } = await watcher.query(`select mode from pg_locks where relation = 'invoices'::regclass
          and database = (select oid from pg_database where datname = current_database())`)
        for (const { mode } of rows) modes.add(mode)
      },
    })
    await t.db.transaction().execute(async (app: any) => {
      await sql`select set_config('rls.org_id', '1', true)`.execute(app)
      await sql`update invoices set title = 'busy'`.execute(app)
      expect(await t.table({ db })).to.include({ verdict: 'holds', made: true })
    })
    expect(['AccessShareLock', 'RowShareLock', 'RowExclusiveLock']).to.include.members([...modes])
    expect(await t.scratch.query('select from invoices')).to.eql([])
  })

  it('finds rows that anonymous can read, even with neither', async () => {
    await t.invoices()
    await t.handWrite({ select: 'using (true)' })
    expect(having('leaks', await t.table())).to.eql(['select'])
  })

  it('makes tenants if the named contexts are of one', async () => {
    await t.invoices()
    const table = await t.table({ contexts: { a: { orgId: 1 }, b: { orgId: '1' } } })
    expect(table).to.include({ verdict: 'holds', made: true })
  })

  it('names the context that crossed', async () => {
    await t.invoices()
    await t.handWrite({ select: `using (org_id <= ${ORG})` })
    expect((await t.table({ contexts })).attempts[0]).to.include({ verdict: 'leaks', as: 'b' })
  })

  it("finds that the owner's view holds, since FORCE binds the owner", async () => {
    await t.invoices('create view v as select * from invoices; grant select on v to public')
    expect(having('holds', await t.table({ contexts }))).to.include('select public.v')
    await t.scratch.query('alter table invoices no force row level security')
    expect(having('leaks', await t.table())).to.eql(['select public.v'])
  })

  it('tests the login itself when the registry has no role', async () => {
    await t.invoices('', { role: undefined })
    // Its rows are made past FORCE, which binds it again for the attempts.
    expect(having('holds', await t.table())).to.eql(ALL)
    expect(having('holds', await t.table({ contexts }))).to.eql(ALL)
  })

  it('works on unscoped(), and refuses a scoped Kysely', async () => {
    await t.invoices()
    const dialect = new RlsDialect({ pool: t.scratch.pool(), rls: t.rls })
    expect((await t.table({ contexts, db: new Kysely({ dialect: dialect.unscoped() }) })).verdict).to.equal(
      'holds',
    )
    expect((await rejection(t.verify({ db: new Kysely({ dialect }) }))).code).to.equal('RLS_ARGUMENT_INVALID')
  })

  it("refuses a login that cannot switch to the app's role", async () => {
    await t.invoices()
    const { url } = await t.scratch.createLogin('stranger')
    expect((await rejection(t.verify({ db: t.scratch.kysely(url) }))).code).to.equal('RLS_PRIVILEGE_MISSING')
  })
})
