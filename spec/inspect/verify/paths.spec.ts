import { expect } from 'chai'
import { skip } from '../../support/skip.js'
import { ALL, having, ORG, tenantDatabase, through } from './tenant-database.js'

describe('verify: partitions and views', () => {
  const t = tenantDatabase()
  const grant = (name: string, what = 'select') => t.scratch.query(`grant ${what} on ${name} to ${t.app}`)
  const needsInvoker = (context: Mocha.Context) =>
    t.scratch.version < 15 && skip(context, 'security_invoker needs PostgreSQL 15')
  const partitioned = (by: string, first: string, second: string) =>
    t.start(
      `create table invoices (id int, org_id int, title text, primary key (id, org_id)) partition by ${by};
       create table first partition of invoices ${first}; create table second partition of invoices ${second};
       insert into invoices values (1, 1, 'a1'), (2, 2, 'b1'), (11, 1, 'a2'), (12, 2, 'b2')`,
      (rls) => rls.table('invoices').isolateBy('org_id', 'orgId'),
    )
  const byRange = () => partitioned('range (id)', 'for values from (0) to (10)', 'default')
  const byTenant = () => partitioned('list (org_id)', 'for values in (1)', 'for values in (2)')
  const WRITE = 'select, insert, update, delete'

  it('passes over partitions that the role cannot reach', async () => {
    await byTenant()
    const table = await t.table()
    expect(having('holds', table)).to.eql(ALL)
    expect(table.attempts).to.have.length(ALL.length)
  })

  it('finds a partition that is granted without policies, and its fix mends it', async () => {
    await byRange()
    await grant('first', WRITE)
    const { findings, tables } = await t.verify()
    expect(having('holds', tables[0])).to.eql(ALL)
    expect(having('leaks', tables[0])).to.eql(through('first'))
    expect(findings[0]).to.include({ object: 'public.first', table: 'public.invoices' })
    await t.scratch.query(findings[0].fix)
    expect((await t.verify()).findings).to.eql([])
  })

  it("finds a partition that is one tenant's alone", async () => {
    await byTenant()
    await grant('second')
    const table = await t.table()
    expect(having('leaks', table)).to.eql(['select public.second'])
    await t.replay(table.attempts.find(({ verdict }) => verdict === 'leaks')!)
  })

  it('finds that a partition with policies of its own holds', async () => {
    await byTenant()
    await grant('second', WRITE)
    await t.scratch.query(
      `alter table second enable row level security; create policy own on second using (org_id = ${ORG})`,
    )
    const table = await t.table()
    expect(table.verdict).to.equal('holds')
    expect(having('closed', table)).to.eql(['move public.second'])
  })

  it('finds a row moved into the partition of another tenant', async () => {
    await byTenant()
    await t.handWrite({ update: `using (org_id = ${ORG}) with check (true)` })
    expect(having('leaks', await t.table())).to.eql(['move'])
  })

  it('finds a child and a parent by inheritance', async () => {
    await t.invoices(`
      create table old_invoices () inherits (invoices); insert into old_invoices values (9, 2, 'old');
      create table documents (title text); alter table invoices inherit documents`)
    await grant('old_invoices, documents')
    expect(having('leaks', await t.table())).to.eql(['select public.old_invoices', 'select public.documents'])
  })

  it("finds a view with its owner's rights, though it renames its columns", async () => {
    await t.invoices('create view bills as select title, org_id as "own er", id as org_id from invoices')
    await grant('bills', WRITE)
    const table = await t.table()
    expect(having('leaks', table)).to.eql(through('bills'))
    for (const attempt of table.attempts) if (attempt.verdict === 'leaks') await t.replay(attempt)
  })

  const leaking = {
    'a chain of views':
      'create view inner_view as select * from invoices; create view v as select * from inner_view',
    'a materialized view': 'create materialized view v as select * from invoices',
    'a view that hides the tenant': 'create view v as select id, title from invoices',
    'a view that hides the key': 'create view v as select org_id, count(*) from invoices group by 1',
    'a view that hides both': 'create view v as select title from invoices',
    'a total over all tenants': 'create view v as select count(*) from invoices',
    'a union': 'create view v as select org_id, title from invoices union select 0, null',
    'a view of one row': `create view v as select id from invoices where title = 'b2'`,
  }
  for (const [name, definition] of Object.entries(leaking)) {
    it(`finds ${name}`, async () => {
      await t.invoices(definition)
      expect((await t.table()).verdict).to.equal('holds')
      await grant('v')
      const table = await t.table()
      expect(having('leaks', table)).to.eql(['select public.v'])
      await t.replay(table.attempts.find(({ verdict }) => verdict === 'leaks')!)
    })
  }

  it('finds that a view which filters by the context holds for reads, but not for writes without a check', async () => {
    await t.invoices(`create view mine as select * from invoices where org_id = ${ORG}`)
    await grant('mine', WRITE)
    const table = await t.table()
    expect(having('holds', table)).to.include.members(through('mine', ['select', 'update', 'delete']))
    expect(having('leaks', table)).to.include.members(through('mine', ['insert', 'move']))

    // Whether ON CONFLICT can reach a row that the view hides depends on the server.
    const upsert = `begin; set local role ${t.app}; set local rls.org_id = 1;
      insert into mine values (3, 1, 'x') on conflict (id) do update set title = 'taken'; rollback`
    const verdict = await t.scratch.query(upsert).then(
      () => 'leaks',
      () => 'holds',
    )
    expect(having(verdict, table)).to.include('upsert public.mine')
  })

  it('finds that a security_invoker view holds', async function () {
    needsInvoker(this)
    await t.invoices(`create view v with (security_invoker) as select * from invoices where title like '_2'`)
    await grant('v', WRITE)
    expect(having('holds', await t.table())).to.eql([...ALL, ...through('v')])
  })

  it("does not take another table's id in a join for the key", async function () {
    needsInvoker(this)
    await t.invoices(`
      create table countries (id int); insert into countries values (1), (3); grant select on countries to public;
      create view v with (security_invoker) as select c.id, i.title from countries c left join invoices i on true`)
    await grant('v')
    expect((await t.table()).verdict).to.equal('holds')
  })

  it('leaves untested a view whose rows it cannot tell apart', async () => {
    await t.invoices(`create view v as select title from invoices where org_id >= ${ORG}`)
    await grant('v')
    const table = await t.table()
    expect(table.verdict).to.equal('untested')
    expect(table.reason).to.include('select through public.v: the view shows neither')
  })

  it('does not take a filtered count that is zero for everyone for a leak', async () => {
    await t.invoices(
      `create view overdue as select count(*) from invoices where org_id = ${ORG} and not open`,
    )
    await grant('overdue')
    const table = await t.table()
    expect(having('leaks', table)).to.eql([])
    expect(having('untested', table)).to.eql(['select public.overdue'])
  })
})
