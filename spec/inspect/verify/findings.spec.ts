import { expect } from 'chai'
import { check } from '../../../lib/check/check.js'
import { repairSql } from '../../../lib/check/repair-sql.js'
import { createRls } from '../../../lib/index.js'
import { rejection } from '../../support/rejection.js'
import { ALL, having, INVOICES, ORG, tenantDatabase } from './tenant-database.js'

describe('verify: findings', () => {
  const t = tenantDatabase()
  const two = (more = '', options = {}) =>
    t.start(
      `${INVOICES} create table quotes (id int primary key, org_id int not null); ${more}`,
      (rls) => {
        for (const table of ['invoices', 'quotes']) rls.table(table).isolateBy('org_id', 'orgId')
      },
      options,
    )
  const reason = 'Customers write to us'

  it('gives one finding for a role that is exempt on every table', async () => {
    await two('', { role: undefined })
    const { findings } = await t.verify()
    expect(findings).to.have.length(1)
    expect(findings[0].objects!.map(({ table }) => table)).to.eql(['public.invoices', 'public.quotes'])
    expect(findings[0].message).to.include('The same goes for public.quotes')
  })

  it('gives one finding for a view that leaks two tables', async () => {
    await two(`create view both_ as select invoices.id, quotes.id as quote from invoices join quotes using (org_id);
      grant select on both_ to public; insert into quotes values (1, 1), (2, 2)`)
    const { findings } = await t.verify()
    expect(findings.map(({ object, objects }) => [object, objects?.length])).to.eql([['public.both_', 2]])
  })

  it('gives one finding for all keys that cross, one that a check keeps empty among them', async () => {
    await t.start(
      `${INVOICES} create table quotes (id int primary key, org_id int not null);
       create table files (id int primary key, org_id int not null, invoice_id int references invoices,
         quote_id int references quotes, check (num_nonnulls(invoice_id, quote_id) = 1))`,
      (rls) => {
        for (const table of ['invoices', 'quotes', 'files']) rls.table(table).isolateBy('org_id', 'orgId')
      },
    )
    const { findings } = await t.verify()
    expect(findings.map(({ objects }) => objects?.length)).to.eql([2])
    expect(findings[0].fix).to.include("rls.table('files').references('quote_id', 'quotes.id')")
    for (const finding of findings[0].objects!) await t.replay(finding)

    t.rls = createRls<any>({ role: t.app }).withContext({ orgId: 'integer' })
    for (const table of ['invoices', 'quotes', 'files']) t.rls.table(table).isolateBy('org_id', 'orgId')
    t.rls.table('files').references('invoice_id', 'invoices.id').references('quote_id', 'quotes.id')
    await t.scratch.admin(repairSql(await check({ db: t.db, rls: t.rls })))
    expect(having('holds', await t.table({}, 'public.files'))).to.eql([...ALL, 'foreign key', 'foreign key'])
  })

  it('prints a fix only if the owner keeps its rows by it', async () => {
    await two()
    await t.scratch.query('alter table quotes disable row level security')
    await t.scratch.query((await t.verify()).findings[0].fix)
    expect(having('holds', await t.table({}, 'public.quotes'))).to.eql(ALL)
    await t.scratch.query('alter table quotes disable row level security; drop policy rls_allow on quotes')
    expect((await t.verify()).findings[0].fix).to.match(/^-- /)
  })

  it('accepts a crossing with a reason, and still finds another on the table', async () => {
    await t.invoices()
    await t.handWrite({ insert: 'with check (true)' })
    const ignore = [{ rule: 'leak', object: 'public.invoices', detail: 'insert', reason }]
    const { findings, ignored, tables, coverage } = await t.verify({ ignore })
    expect(findings).to.eql([])
    expect(ignored.map((finding) => [finding.rule, finding.reason])).to.eql([['leak', reason]])
    expect(tables[0].verdict).to.equal('holds')
    expect(tables[0].attempts[1]).to.include({ attempt: 'insert', verdict: 'closed', accepted: reason })
    expect(coverage).to.include('1 table with an accepted crossing').and.not.include('insert')

    await t.scratch.query('alter policy "delete" on invoices using (true)')
    expect(having('leaks', await t.table({ ignore }))).to.eql(['delete'])
  })

  it('leaves a contact form untested until it is accepted', async () => {
    await t.start(
      `create table inbox (id serial primary key, org_id int not null, text text);
       alter table inbox enable row level security; grant all on inbox to public;
       create policy own on inbox using (org_id = ${ORG});
       create policy form on inbox for insert with check (text <> '');
       insert into inbox (org_id, text) values (1, 'a'), (2, 'b')`,
      () => {},
    )
    const { findings, tables } = await t.verify()
    expect(tables[0].verdict).to.equal('untested')
    expect(findings.map(({ message }) => message)).to.eql([
      "The policy form (text <> ''::text) lets anyone add rows for any tenant.",
    ])
    const contexts = { a: { orgId: 1 }, b: { orgId: 2 } }
    expect((await t.table({ contexts }, 'public.inbox')).verdict).to.equal('untested')
    const accepted = await t.verify({ ignore: [{ rule: 'shared-rows', object: 'public.*', reason }] })
    expect([accepted.findings, accepted.tables[0].verdict]).to.eql([[], 'holds'])
  })

  it('finds rows that a trigger copies to an open table', async () => {
    await t.invoices(`create table history (entry jsonb); grant select on history to public;
      create function keep() returns trigger language plpgsql security definer as $$
        begin insert into history values (to_jsonb(new)); return null; end $$;
      create trigger keep after insert on invoices for each row execute function keep()`)
    const table = await t.table()
    expect(having('leaks', table)).to.eql(['select public.history'])
    await t.replay(table.attempts.at(-1)!)
  })

  it('reports an ignore that matches nothing', async () => {
    await t.invoices()
    const { findings } = await t.verify({ ignore: [{ rule: 'leak', object: 'public.gone', reason }] })
    expect(findings.map(({ rule, object }) => [rule, object])).to.eql([['unused-ignore', 'public.gone']])
  })

  it('refuses bad ignores and values', async () => {
    await t.invoices()
    for (const [options, text] of [
      [{ ignore: [{ rule: 'leak', object: 'public.invoices' }] }, 'needs a `reason`'],
      [{ ignore: [{ rule: 'leaks', reason }] }, 'needs an `object`'],
      [{ ignore: 'all' }, 'must be a list'],
      [{ values: { invoices: 1 } }, 'by table'],
      [{ values: { invoice: {} } }, 'no table'],
      [{ values: { invoices: { titel: 'a' } } }, '"titel"'],
    ] as const) {
      const error = await rejection(t.verify(options))
      expect([error.code, error.message.includes(text)], error.message).to.eql(['RLS_ARGUMENT_INVALID', true])
    }
  })
})
