import { expect } from 'chai'
import { ALL, having, INVOICES, ORG, tenantDatabase } from './tenant-database.js'

describe('verify: each command', () => {
  const t = tenantDatabase()

  it('finds that a sound table holds against every attempt', async () => {
    await t.invoices()
    const { findings, tables, summary } = await t.verify()
    expect(findings).to.eql([])
    expect(tables[0]).to.include({ table: 'public.invoices', verdict: 'holds', sampled: false })
    expect(having('holds', tables[0])).to.eql(ALL)
    expect(summary).to.equal('1 table: 1 holds, 0 leak, 0 untested (6 attempts).')
  })

  it('judges hand-written policies by what they do', async () => {
    await t.invoices()
    await t.handWrite({})
    expect(having('holds', await t.table())).to.eql(ALL)
  })

  const planted: [string, Record<string, string>, string[]][] = [
    ['an open select', { select: 'using (true)' }, ['select']],
    ['a select that opens for one row', { select: `using (org_id = ${ORG} or title = 'b2')` }, ['select']],
    ['an insert with no check', { insert: 'with check (true)' }, ['insert']],
    ['an open delete, hidden by a sound select', { delete: 'using (true)' }, ['delete']],
    ['an update that takes a row over', { update: `using (true) with check (org_id = ${ORG})` }, ['update']],
    ['an update that gives a row away', { update: `using (org_id = ${ORG}) with check (true)` }, ['move']],
    [
      'an upsert onto a key of another tenant',
      { select: 'using (true)', update: `using (true) with check (org_id = ${ORG})` },
      ['select', 'update', 'upsert'],
    ],
  ]
  for (const [name, clauses, expected] of planted) {
    it(`finds ${name}, with a script that shows it`, async () => {
      await t.invoices()
      await t.handWrite(clauses)
      const table = await t.table()
      expect(table.verdict).to.equal('leaks')
      expect(having('leaks', table)).to.eql(expected)
      expect(having('untested', table)).to.eql([])
      for (const attempt of table.attempts) if (attempt.verdict === 'leaks') await t.replay(attempt)
    })
  }

  it('finds a policy that opens when there is no context', async () => {
    await t.invoices()
    const open = `using (org_id = coalesce(${ORG}, org_id))`
    await t.handWrite({ select: open, delete: open })
    const leaks = (await t.table()).attempts.filter(({ verdict }) => verdict === 'leaks')
    expect(leaks.map(({ attempt, as }) => [attempt, as])).to.eql([
      ['select', 'anonymous'],
      ['delete', 'anonymous'],
    ])
  })

  it("finds a third tenant's rows open to the two that it took", async () => {
    await t.invoices(`insert into invoices (org_id, title) values (3, 'c1')`)
    await t.handWrite({ select: `using (org_id = ${ORG} or org_id = 3 and ${ORG} is not null)` })
    expect(having('leaks', await t.table())).to.eql(['select'])
  })

  it('reports disabled RLS as one error, whose fix mends it', async () => {
    await t.invoices()
    await t.scratch.query('alter table invoices disable row level security')
    const { findings, tables } = await t.verify()
    expect(having('leaks', tables[0])).to.eql(ALL)
    expect(findings).to.have.length(1)
    expect(findings[0]).to.include({ rule: 'leak', severity: 'error', object: 'public.invoices' })
    expect(findings[0].message).to.include(findings[0].statement)
    await t.scratch.query(findings[0].fix)
    expect((await t.verify()).findings).to.eql([])
  })

  it('finds that a role which is exempt from RLS crosses', async () => {
    await t.invoices('', { role: undefined })
    const [finding] = (await t.verify()).findings
    expect(finding).to.include({ rule: 'leak' })
    expect(finding.fix).to.include('exempt')
  })

  it('leaves rows and sequences as they were, leak or no leak', async () => {
    await t.invoices()
    await t.scratch.query('alter table invoices disable row level security')
    const state = () => t.scratch.query('select i.*, last_value from invoices i, invoices_id_seq order by id')
    const before = await state()
    expect((await t.table()).verdict).to.equal('leaks')
    expect(await state()).to.eql(before)
  })

  it('fires no AFTER trigger on a sound table', async () => {
    await t.invoices(`
      create sequence fired; grant usage on sequence fired to public;
      create function fire() returns trigger language plpgsql as $$ begin perform nextval('fired'); return null; end $$;
      create trigger fire after insert or update or delete on invoices for each row execute function fire()`)
    expect((await t.table()).verdict).to.equal('holds')
    expect(await t.scratch.query('select is_called from fired')).to.eql([{ is_called: false }])
  })

  it('calls a command closed if no policy allows it', async () => {
    await t.start(INVOICES, (rls) => rls.table('invoices').isolateBy('org_id', 'orgId', { allow: 'select' }))
    const table = await t.table()
    expect(table.verdict).to.equal('holds')
    expect(having('holds', table)).to.eql(['select'])
    expect(having('closed', table)).to.eql(ALL.slice(1))
  })

  it('finds a delete that only a foreign key stopped', async () => {
    await t.invoices(
      `create table lines (invoice_id int references invoices); insert into lines select id from invoices`,
    )
    expect((await t.table()).verdict).to.equal('holds')
    await t.handWrite({ delete: 'using (true)' })
    const leak = (await t.table()).attempts.find(({ verdict }) => verdict === 'leaks')!
    expect(leak.attempt).to.equal('delete')
    expect(leak.reason).to.include('lines_invoice_id_fkey')
  })

  it('does not take an insert for a leak when a trigger makes the row its own', async () => {
    await t.invoices(`
      create function own() returns trigger language plpgsql as $$ begin new.org_id := ${ORG}; return new; end $$;
      create trigger own before insert or update on invoices for each row execute function own()`)
    expect(having('holds', await t.table())).to.eql(ALL)
  })

  it('finds an open insert behind a trigger that leaves the tenant alone', async () => {
    await t.invoices(`
      create function tidy() returns trigger language plpgsql as $$ begin new.title := trim(new.title); return new; end $$;
      create trigger tidy before insert or update on invoices for each row execute function tidy()`)
    await t.handWrite({ insert: 'with check (true)', update: `using (org_id = ${ORG}) with check (true)` })
    expect(having('leaks', await t.table())).to.eql(['insert', 'move'])
  })

  it('copes with odd names and values, generated columns and a table with no key', async () => {
    await t.start(
      `create table "we""ird; --" ("te'nant" text not null, n int generated always as identity,
         twice int generated always as (n * 2) stored, "__proto__" jsonb, tags text[], data bytea, at point);
       insert into "we""ird; --" ("te'nant", "__proto__", tags, data, at)
         values ('o''brien\\', '{"a": "$1"}', '{"x,y"}', '\\x00ff', '(1,2)'), (E'new\\nline', null, null, null, null)`,
      (rls) => rls.table({ schema: 'public', name: 'we"ird; --' }).isolateBy("te'nant", 'name'),
      {},
      { name: 'text' },
    )
    const attempts = ALL.filter((attempt) => attempt !== 'upsert')
    expect(having('holds', (await t.verify()).tables[0])).to.eql(attempts)
    await t.scratch.query('alter table "we""ird; --" disable row level security')
    const [table] = (await t.verify()).tables
    expect(having('leaks', table)).to.eql(attempts)
    for (const attempt of table.attempts) await t.replay(attempt)
  })

  it('does not take an insert for a leak when the role cannot set the tenant', async () => {
    await t.start(INVOICES, (rls) => rls.table('invoices').isolateBy('org_id', 'orgId', { default: true }))
    await t.scratch.query(`
      revoke insert, update on invoices from ${t.app}; grant insert (id, title), update (title) on invoices to ${t.app}`)
    const table = await t.table()
    expect(table.verdict).to.equal('holds')
    expect(having('closed', table)).to.eql(['move'])
  })

  it('follows a tenant column that is generated from another', async () => {
    await t.start(
      `create table invoices (id int primary key, doc jsonb, org_id int generated always as ((doc->>'org')::int) stored);
       insert into invoices values (1, '{"org": 1}'), (2, '{"org": 2}')`,
      (rls) => rls.table('invoices').isolateBy('org_id', 'orgId'),
    )
    expect(having('holds', await t.table())).to.eql(ALL)
    await t.handWrite({ insert: 'with check (true)', update: `using (org_id = ${ORG}) with check (true)` })
    expect(having('leaks', await t.table())).to.eql(['insert', 'move'])
  })

  it('tries each boundary of a table that has two', async () => {
    await t.start(
      `create table invoices (id int primary key, org_id int not null, region text not null);
       insert into invoices values (1, 1, 'eu'), (2, 1, 'us'), (3, 2, 'eu'), (4, 2, 'us')`,
      (rls) => rls.table('invoices').isolateBy('org_id', 'orgId').isolateBy('region', 'region'),
      {},
      { region: 'text' },
    )
    expect(await t.table()).to.deep.include({ verdict: 'holds', columns: ['org_id', 'region'] })
    await t.scratch.query('drop policy rls_isolate_region on invoices')
    expect(having('leaks', await t.table())).to.eql(ALL)
  })

  describe('a foreign key', () => {
    const start = (key: string) =>
      t.start(
        `${INVOICES} alter table invoices add unique (org_id, id);
         create table lines (id int primary key, org_id int not null, invoice_id int not null, ${key});
         insert into lines select id, org_id, id from invoices`,
        (rls) => {
          for (const table of ['invoices', 'lines']) rls.table(table).isolateBy('org_id', 'orgId')
        },
      )
    const lines = () => t.table({}, 'public.lines')
    const PLAIN = 'foreign key (invoice_id) references invoices'

    it('leaks if it can point at a row of another tenant', async () => {
      await start(PLAIN)
      const { findings, tables } = await t.verify()
      expect(having('leaks', tables[1])).to.eql(['foreign key'])
      expect(findings[0].fix).to.include(
        'foreign key (org_id, invoice_id) references public.invoices (org_id, id)',
      )
      await t.replay(findings[0])
    })

    it('leaks by insert where updates are closed', async () => {
      await start(PLAIN)
      await t.handWrite({ update: 'using (false)' }, 'lines')
      const leak = (await lines()).attempts.find(({ verdict }) => verdict === 'leaks')!
      expect(leak.statement).to.match(/^insert/)
      await t.replay(leak)
    })

    it('holds if it includes the tenant, deferred or not', async () => {
      await start('foreign key (org_id, invoice_id) references invoices (org_id, id) initially deferred')
      expect(having('holds', await lines())).to.eql([...ALL, 'foreign key'])
    })

    it('holds if a second key includes the tenant', async () => {
      await start(`${PLAIN}, foreign key (org_id, invoice_id) references invoices (org_id, id)`)
      expect((await lines()).verdict).to.equal('holds')
    })

    it('holds if a policy checks what it points at', async () => {
      await start(PLAIN)
      await t.scratch.query(
        'create policy visible on lines as restrictive using (true) with check (invoice_id in (select id from invoices))',
      )
      expect(having('holds', await lines())).to.eql([...ALL, 'foreign key'])
    })
  })
})
