import { expect } from 'chai'
import { CamelCasePlugin } from 'kysely'
import { createRls } from '../../../lib/index.js'
import { explain, formatExplanation } from '../../../lib/inspect/explain/index.js'
import { rejection } from '../../support/rejection.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { skip } from '../../support/skip.js'
import { realOutcome } from './real-outcome.js'

describe('explain, on hand-written tables and policies', () => {
  let scratch, db, pool, role

  before(async () => {
    scratch = await scratchDatabase()
    role = scratch.role('app')
    await scratch.query(`create role ${role}`)
    db = scratch.kysely()
    pool = scratch.pool()
  })
  after(() => scratch.drop())

  const protect = (table, columns, condition) =>
    scratch.query(`create table ${table} ${columns}; grant all on ${table} to ${role};
      alter table ${table} enable row level security; create policy rule on ${table} using (${condition})`)

  /** Explains, then has PostgreSQL run the statement to see that it agrees. */
  async function ask(table, question) {
    const explanation = await explain({ db, role, table, ...question })
    const real = await realOutcome(pool, { role, ...question.settings }, explanation.statement)
    expect(real.effect, formatExplanation(explanation)).to.equal(explanation.effect)
    if (explanation.error) expect(real.code).to.equal(explanation.error.code)
    return explanation
  }
  const verdict = async (table, question) => (await ask(table, question)).verdict
  const select = (id) => ({ command: 'select', key: { id } })
  const insert = (values) => ({ command: 'insert', values })

  it('names each missing grant, with SQL that mends it', async () => {
    await scratch.query('create schema shop; create table shop.orders (id serial, total int)')
    const question = { ...insert({ total: 1 }), returning: ['id'] }
    const { reason, missingGrants } = await ask('shop.orders', question)
    expect(reason).to.equal('missing-grant')
    expect(missingGrants.map(({ privilege, object }) => `${privilege} ${object}`)).to.eql([
      'usage schema shop',
      'insert table shop.orders',
      'select table shop.orders',
      'usage sequence shop.orders_id_seq',
    ])
    await scratch.query(missingGrants.map(({ fix }) => fix).join(';'))
    expect(await ask('shop.orders', question)).to.include({ verdict: 'allowed', reason: 'unprotected' })
  })

  it('goes by column grants, though a policy reads a column that the role may not', async () => {
    await protect('staff', '(id int, name text, salary int)', 'salary < 10')
    await scratch.query(`insert into staff values (1, 'a', 5), (2, 'b', 50);
      revoke all on staff from ${role}; grant select (id, name), update (name) on staff to ${role}`)
    expect((await ask('staff', select(1))).missingGrants[0].columns).to.eql(['salary'])
    expect(await verdict('staff', { ...select(1), columns: ['name'], lock: true })).to.equal('allowed')
    expect(await ask('staff', { ...select(2), columns: ['name'] })).to.include({ reason: 'policies' })
    expect(await verdict('staff', { command: 'update', key: { id: 1 } })).to.equal('allowed')
    expect(await verdict('staff', { command: 'update', key: { id: 1 }, values: { id: 3 } })).to.equal(
      'refused',
    )
  })

  it('takes settings that no registry declares, and reports one that is unset', async () => {
    await protect('sites', '(id int, tenant int)', `tenant = current_setting('app.tenant')::int`)
    await scratch.query('insert into sites values (1, 1)')
    expect(await verdict('sites', { ...select(1), settings: { 'app.tenant': '1' } })).to.equal('allowed')
    expect(await verdict('sites', { ...select(1), settings: { 'app.tenant': '2' } })).to.equal('refused')
    const broken = await ask('sites', { ...select(1), settings: { 'app.tenant': '' } })
    expect(broken.reason).to.equal('error')
    expect(broken.checks[0].policies[0]).to.deep.include({ verdict: 'error', unset: ['app.tenant'] })
  })

  it('does not let a part that is never reached spoil the verdict', async () => {
    await protect('ratios', '(n int)', 'n <> 0 and 10 / n > 1')
    const { reason, checks } = await ask('ratios', insert({ n: 0 }))
    expect(reason).to.equal('policies')
    expect(checks[0].policies[0].parts.map((part) => part.verdict)).to.eql([false, 'error'])
  })

  it("runs a policy's subquery as the role, under its grants and policies", async () => {
    await protect('members', '(id int, active boolean)', 'active')
    await protect('docs', '(id int)', 'exists (select from members m where m.id = docs.id)')
    await scratch.query('insert into members values (1, true), (2, false); insert into docs values (1), (2)')
    expect(await verdict('docs', select(1))).to.equal('allowed')
    expect(await verdict('docs', select(2))).to.equal('refused')
    await scratch.query(`revoke all on members from ${role}`)
    expect((await ask('docs', select(1))).summary).to.contain('permission denied for table members')
  })

  it('reports policies that recurse', async () => {
    await protect('loops', '(id int)', 'id in (select id from loops)')
    await scratch.query('insert into loops values (1)')
    expect((await ask('loops', select(1))).error?.code).to.equal('42P17')
  })

  it('evaluates a function in a schema that the role cannot name', async () => {
    await scratch.query(`create schema private; create type private.mood as enum ('up', 'down');
      create function private.fine(private.mood) returns boolean language sql stable
      as $$ select $1 = 'up' and current_user = '${role}' $$`)
    await protect('moods', `(id int, mood private.mood default 'up')`, 'private.fine(mood)')
    expect(await verdict('moods', insert({ id: 1 }))).to.equal('allowed')
    expect(await ask('moods', insert({ mood: 'down' }))).to.include({ reason: 'policies' })

    const login = await scratch.createLogin('reader', `in role ${role}`)
    const error = await rejection(
      explain({ db: scratch.kysely(login.url), role, table: 'moods', ...insert({}) } as any),
    )
    expect(error).to.include({ code: 'RLS_PRIVILEGE_MISSING' })
    expect(error.message).to.contain('the login needs USAGE on that schema')
  })

  it('handles quoted names in another schema', async () => {
    await scratch.query(`create schema "My.App"; grant usage on schema "My.App" to ${role}`)
    const condition = `exists (select where "source"."a ""b""" = 'it''s \\ (') and texts > 0`
    await protect('"My.App"."source"', '(id int, "a ""b""" text, texts int default 1)', condition)
    const table = { schema: 'My.App', name: 'source' }
    expect(await verdict(table, insert({ 'a "b"': "it's \\ (" }))).to.equal('allowed')
    expect(await verdict(table, insert({ 'a "b"': "'); drop table staff; --" }))).to.equal('refused')
  })

  it("spells names by the Kysely's plugins or the registry's schema, or takes them exactly", async () => {
    await scratch.query(`create schema crm; grant usage on schema crm to ${role}`)
    await protect('crm.sales_leads', '(lead_score int, "oddName" int)', 'lead_score > "oddName"')
    const question = insert({ leadScore: 2, oddName: 1 })
    expect(
      await verdict('crm.salesLeads', { ...question, db: db.withPlugin(new CamelCasePlugin()) }),
    ).to.equal('allowed')
    const rls = createRls({ schema: 'crm', plugins: [new CamelCasePlugin()] })
    expect(
      await verdict('sales_leads', { ...insert({ lead_score: 1, oddName: 1 }), rls, context: null }),
    ).to.equal('refused')
  })

  it('computes generated columns, domain defaults and the next identity', async () => {
    await scratch.query('create domain three as int not null default 3')
    await protect(
      'sums',
      '(id int generated always as identity, a int, b three, sum int generated always as (a + b) stored)',
      'sum < 10 and id < 3',
    )
    expect((await ask('sums', insert({ a: 7 }))).checks[0].values).to.eql({ id: '1', sum: '10' })
    await scratch.query('insert into sums (a) values (1)')
    expect(await verdict('sums', { command: 'update', key: { id: 2 }, values: { b: 8 } })).to.equal('allowed')
    expect(await verdict('sums', { command: 'update', key: { id: 2 }, values: { b: 9 } })).to.equal('refused')
    expect((await ask('sums', insert({ a: 1 }))).checks[0].values).to.eql({ id: '3', sum: '4' })
  })

  it('computes virtual columns', async function () {
    if (scratch.version < 18) skip(this, 'they came with PostgreSQL 18')
    await protect('doubles', '(id int, twice int generated always as (id * 2) virtual)', 'twice < 4')
    await scratch.query('insert into doubles values (1), (2)')
    expect(await verdict('doubles', select(1))).to.equal('allowed')
    expect(await verdict('doubles', select(2))).to.equal('refused')
    expect(await verdict('doubles', { command: 'update', key: { id: 1 }, values: { id: 5 } })).to.equal(
      'refused',
    )
  })

  it('carries values of every kind to the policies as the driver would', async () => {
    await protect(
      'kinds',
      '(id int, j jsonb, tags text[], b bytea, at timestamp, n numeric(3, 1), c char(3), e text)',
      `j -> 'a' = '["\\"x"]' and tags = array['a,"b', null] and b = '\\x00ff' and at = '2020-01-02 03:04' and n = 1.3
        and c = 'a' and e = ''`,
    )
    const values = {
      id: 1,
      j: { a: ['"x'] },
      tags: ['a,"b', null],
      b: Buffer.of(0, 255),
      at: new Date(2020, 0, 2, 3, 4),
      n: 1.25,
      c: 'a',
      e: '',
    }
    expect(await verdict('kinds', insert(values))).to.equal('allowed')
    await db.insertInto('kinds').values(values).execute()
    expect(await verdict('kinds', select(1))).to.equal('allowed')
    expect(await verdict('kinds', insert({ ...values, e: null }))).to.equal('refused')
  })

  it("compares by the column's collation", async function () {
    const made = await scratch
      .query(`create collation loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`)
      .catch(() => undefined)
    if (!made) skip(this, 'the server has no ICU')
    await protect('mails', '(address text collate loose)', `address = 'ann'`)
    expect(await verdict('mails', insert({ address: 'ANN' }))).to.equal('allowed')
  })

  it("goes by the policies of the table that is named, not its partitions' or its parent's", async () => {
    await protect('events', '(id int, org int) partition by list (org)', 'org < 3')
    await scratch.query(`create table events_1 partition of events for values in (1);
      create table events_rest partition of events default; insert into events values (1, 1), (3, 3);
      grant select on events_rest to ${role}`)
    const move = (org) => ({ command: 'update', key: { id: 1 }, values: { org } })
    expect(await verdict('events', move(2))).to.equal('allowed')
    expect(await verdict('events', move(3))).to.equal('refused')
    expect(await verdict('events', select(3))).to.equal('refused')
    expect(await ask('events_rest', select(3))).to.include({ verdict: 'allowed', reason: 'unprotected' })
  })

  it('finds a conflict on NULL only where the index does', async function () {
    if (scratch.version < 15) skip(this, 'NULLS NOT DISTINCT came with PostgreSQL 15')
    await protect('slots', '(a int unique, b int unique nulls not distinct, mine boolean)', 'mine')
    await scratch.query('insert into slots values (null, null, false)')
    const upsert = (values, column) => ({
      ...insert({ ...values, mine: true }),
      onConflict: { columns: [column], set: ['mine'] },
    })
    expect(await verdict('slots', upsert({ b: 1 }, 'a'))).to.equal('allowed')
    expect(await verdict('slots', upsert({}, 'b'))).to.equal('refused')
  })

  it('runs as a role per user, and lists the policies that are for other roles', async () => {
    const user = (id) => scratch.role(`${id}`)
    await scratch.query(`create role ${user(1)} in role ${role}; create role ${user(2)} in role ${role};
      create table clients (id int, seller text); insert into clients values (1, '${user(1)}');
      grant all on clients to ${role}; alter table clients enable row level security;
      create policy own on clients for select to ${role} using (seller = current_user);
      create policy boss on clients for delete to ${user(2)} using (true)`)
    const rls = createRls({ role }).withContext({ id: 'integer' })
    const as = (context, command) =>
      explain({ db, rls, role: ({ id }) => user(id), context, table: 'clients', command, key: { id: 1 } })
    expect(await as({ id: 1 }, 'select')).to.include({ verdict: 'allowed', role: user(1) })
    expect(await as({ id: 2 }, 'select')).to.include({ verdict: 'refused', role: user(2) })
    expect(await as(null, 'select')).to.include({ verdict: 'refused', role })
    expect(formatExplanation(await as({ id: 1 }, 'delete'))).to.contain(
      'no permissive policy applies (for other roles: boss)',
    )
  })

  it('says why no policy binds a role', async () => {
    await protect('owned', '(id int)', 'false')
    await scratch.query(`alter table owned owner to ${role}`)
    expect((await ask('owned', insert({}))).summary).to.contain('row-level security is not forced')
    expect((await explain({ db, table: 'owned', command: 'insert', values: {} })).summary).to.contain(
      'superuser',
    )
  })

  it('runs no trigger, and warns of one that may change the row', async () => {
    await protect('stamped', '(id int)', 'true')
    await scratch.query(`create function boom() returns trigger language plpgsql as 'begin raise exception $$ran$$; end';
      create trigger stamp before insert on stamped for each row execute function boom()`)
    const { verdict, notes } = await explain({ db, role, table: 'stamped', command: 'insert', values: {} })
    expect(verdict).to.equal('allowed')
    expect(notes.join()).to.contain('The trigger stamp was not run')
  })

  it('says that a trigger writes where the role may not, until it may', async () => {
    await protect('logged', '(id int)', 'true')
    await scratch.query(`create table log (id int);
      create function keep() returns trigger language plpgsql as 'begin insert into log values (new.id); return new; end';
      create trigger keep after insert on logged for each row execute function keep()`)
    const question = insert({ id: 1 })
    const { notes, statement } = await explain({ db, role, table: 'logged', ...question })
    expect(await realOutcome(pool, { role }, statement)).to.include({ code: '42501' })
    expect(notes).to.eql([
      `The trigger keep of public.logged needs insert on public.log, which ${role} lacks. The statement fails there, whatever the policies say.`,
    ])

    await scratch.query(`grant insert on log to ${role}; alter table log enable row level security`)
    const closed = await explain({ db, role, table: 'logged', ...question })
    expect(closed.notes.join()).to.contain('needs a policy that allows an insert into public.log')

    await scratch.query('alter function keep security definer')
    expect((await ask('logged', question)).notes).to.eql([])
  })

  it('gives its verdict on a table with a trigger while another table is locked', async () => {
    await protect('touched', '(id int)', 'true')
    await protect('busy', '(id int)', 'id > 0')
    await scratch.query(`create function touch() returns trigger language plpgsql as 'begin return new; end';
      create trigger touch after insert on touched for each row execute function touch()`)
    const holder = await pool.connect()
    try {
      await holder.query('begin; lock table busy')
      const { verdict, notes } = await explain({ db, role, table: 'touched', ...insert({ id: 1 }) })
      expect(verdict).to.equal('allowed')
      expect(notes.join()).to.contain('The triggers were not followed')
    } finally {
      holder.release(true)
    }
  })

  it('refuses a view, and a policy on a system column, rather than guess', async () => {
    await protect('odd', '(id int)', `tableoid <> 0`)
    await scratch.query('create view odd_view as select * from odd')
    for (const table of ['odd', 'odd_view']) {
      expect((await rejection(ask(table, insert({})))).code).to.equal('RLS_UNSUPPORTED')
    }
  })
})
