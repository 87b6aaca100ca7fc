import { expect } from 'chai'
import { sql } from 'kysely'
import { check, repairSql } from '../../lib/inspect/index.js'
import { generate, migrate } from '../../lib/migration/index.js'
import { migrateTo } from '../support/migrate.js'
import { rejection } from '../support/rejection.js'
import type { ScratchDatabase } from '../support/scratch-database.js'
import { ACME, connect, emptyRegistry, MAX, NOBODY, OLGA, teamDatabase, teamRegistry } from './team-app.js'

function staffRegistry(scratch: ScratchDatabase, { type = 'integer', status = 'active' } = {}) {
  const { rls } = teamRegistry(scratch)
  rls.table('staff', { force: false })
  const isStaff = rls.function('is_staff', {
    args: { userId: type },
    returns: 'boolean',
    definer: true,
    body: ({ eb, args }) =>
      eb.exists(eb.selectFrom('staff').where('user_id', '=', args.userId).where('status', '=', status)),
  })
  // It sorts before the function that it calls.
  const amStaff = rls.function('am_staff', {
    returns: 'boolean',
    body: ({ ctx }) => isStaff({ userId: ctx.userId }),
  })
  rls
    .table('reports')
    .permissive('staff', { using: (eb) => eb.and([amStaff(), isStaff({ userId: eb.ref('author_id') })]) })
  return rls
}

const STAFF = `
  create table staff (user_id int, status text); insert into staff values (1, 'active'), (3, 'retired');
  create table reports (id int, author_id int); insert into reports values (1, 1), (2, 3)`

const REPLACE = 'create or replace function is_staff'
const DRIFTS: Record<string, [string, string]> = {
  'a replaced body': [
    `${REPLACE}(integer) returns boolean language sql stable security definer set search_path = pg_catalog, pg_temp as 'select true'`,
    'function-differs',
  ],
  'a bound body with named arguments': [
    `${REPLACE}(who integer) returns boolean return true`,
    'function-differs',
  ],
  'a lost search_path': ['alter function is_staff reset search_path', 'function-differs'],
  'a setting that names a user': [
    `alter function rls_members_tenants set rls.user_id = '1'`,
    'function-differs',
  ],
  'another volatility': ['alter function rls_members_tenants immutable', 'function-differs'],
  'another security': ['alter function am_staff security definer', 'function-differs'],
  strictness: ['alter function is_staff strict', 'function-differs'],
  "the app's role as owner": ['alter function rls_members_tenants owner to APP', 'function-differs'],
  'a dropped function': ['drop function am_staff cascade', 'function-missing'],
  'a revoked grant': ['revoke execute on function is_staff from APP', 'grant-missing'],
  'a grant to PUBLIC': ['grant execute on function is_staff to public', 'grant-extra'],
}

describe('rls.function', () => {
  let scratch: ScratchDatabase
  beforeEach(async () => {
    scratch = await teamDatabase()
    await scratch.query(STAFF)
  })
  afterEach(() => scratch.drop())

  it("decides a policy from a table that the caller cannot read, whatever the caller's temporary tables", async () => {
    const rls = staffRegistry(scratch)
    const raw = rls.function('staff_count', {
      returns: 'bigint',
      definer: true,
      searchPath: ['public'],
      body: () => sql`select count(*) from staff`,
    })
    const { db, as, ids } = await connect(scratch, rls)
    expect([await ids(OLGA, 'reports'), await ids(MAX, 'reports'), await ids(null, 'reports')]).to.deep.equal(
      [[1], [], []],
    )
    expect(await as(OLGA, 'select user_id from staff')).to.deep.equal([])
    const counted = await rls.run(null, () =>
      db.transaction().execute(async (trx) => {
        await sql`create temporary table staff (user_id int) on commit drop`.execute(trx)
        return trx.selectNoFrom(raw().as('count')).execute()
      }),
    )
    expect(counted).to.deep.equal([{ count: '2' }])
  })

  it('is called from the app, with values of every kind, and may write', async () => {
    const rls = staffRegistry(scratch)
    const echo = rls.function('echo', {
      args: { text: 'text', at: 'timestamptz', list: 'integer[]', json: 'jsonb', none: 'uuid' },
      returns: 'jsonb',
      body: ({ args }) =>
        sql`jsonb_build_array(${args.text} || ${"$rls$ '\n-- down"}, extract(epoch from ${args.at}), ${args.list}, ${args.json}, ${args.none}) -- all`,
    })
    const everyone = rls.function('everyone', {
      returns: 'setof integer',
      definer: true,
      body: ({ db }) => db.selectFrom('staff').select('user_id').orderBy('user_id'),
    })
    const join = rls.function('join_staff', {
      returns: 'integer',
      definer: true,
      body: ({ db, ctx }) =>
        db.insertInto('staff').values({ user_id: ctx.userId, status: 'active' }).returning('user_id'),
    })
    const { db } = await connect(scratch, rls)
    const call = async (expression) =>
      (await rls.run({ userId: NOBODY }, () => db.selectNoFrom(expression.as('v')).execute()))[0].v
    expect(
      await call(echo({ text: "'; --", at: new Date(5000), list: [1, 2], json: ['a'], none: null })),
    ).to.deep.equal(["'; --$rls$ '\n-- down", 5, [1, 2], ['a'], null])
    expect(await call(join())).to.equal(NOBODY)
    expect(await call(everyone())).to.deep.equal([1, 3, NOBODY])
    expect((await rejection(() => echo({ text: 'a' }))).message).to.include('needs the argument "at"')
    expect((await rejection(() => join({ who: 1 }))).message).to.include('has no argument "who"')
    expect(await check({ db: scratch.kysely(), rls })).to.deep.equal([])
  })

  it('runs for each row if it is volatile or writes, and otherwise once', async () => {
    await scratch.query('create sequence numbers; create table tickets (id serial)')
    const rls = emptyRegistry(scratch)
    rls.table('tickets').unprotected({ for: ['select', 'insert'] })
    rls.grant({ sequences: ['numbers'] })
    const draw = { args: { step: 'integer' }, returns: 'integer' }
    const body = ({ args }) => sql`nextval('public.numbers') * ${args.step}`
    const next = rls.function('next', { ...draw, body, volatile: true })
    const once = rls.function('once', { ...draw, body })
    const ticket = rls.function('ticket', {
      returns: 'integer',
      body: ({ db }) => db.insertInto('tickets').defaultValues().returning('id'),
    })
    const { db } = await connect(scratch, rls)
    const twice = async (call) =>
      (await rls.run(null, () => sql`select ${call} as v from generate_series(1, 2)`.execute(db))).rows.map(
        ({ v }) => v,
      )
    expect(await twice(next({ step: 1 }))).to.deep.equal([1, 2])
    expect(await twice(ticket())).to.deep.equal([1, 2])
    expect(await twice(once({ step: 1 }))).to.deep.equal([3, 3])
    expect(await twice(once({ step: sql.val(1) }))).to.deep.equal([4, 4])
  })

  it('is the one that is called, beside another function of its name', async () => {
    await scratch.query(`create function is_open(text) returns boolean return true`)
    const rls = emptyRegistry(scratch)
    const isOpen = rls.function('is_open', {
      args: { org: 'uuid' },
      returns: 'boolean',
      body: () => sql`false`,
    })
    rls.table('reports').permissive('open', { using: isOpen({ org: ACME }) })
    const { db, ids } = await connect(scratch, rls)
    expect(await ids(OLGA, 'reports')).to.deep.equal([])
    for (const org of [ACME, null, sql.val(ACME), sql.lit(ACME)]) {
      const rows = await rls.run(null, () => db.selectNoFrom(isOpen({ org }).as('open')).execute())
      expect(rows).to.deep.equal([{ open: false }])
    }
  })

  it('is open to another role only if a policy of that role calls it', async () => {
    const auditor = scratch.role('auditor')
    await scratch.query(`create role ${auditor}; grant select on reports, projects to ${auditor}`)
    const rls = staffRegistry(scratch)
    rls.function('dismiss', { returns: 'void', definer: true, body: ({ db }) => db.deleteFrom('staff') })
    rls.table('reports').permissive('audit', { for: 'select', to: auditor, using: sql`id = 2` })
    await migrateTo(scratch, rls)
    const asAuditor = (text) => scratch.admin(`set role ${auditor}; set rls.user_id = ${OLGA}; ${text}`)
    expect(await asAuditor('select id from reports order by id')).to.deep.equal([{ id: 1 }, { id: 2 }])
    expect(await asAuditor('select id from projects')).to.deep.equal([{ id: 1 }])
    expect((await rejection(asAuditor('select dismiss()'))).code).to.equal('42501')
    expect(await check({ db: scratch.kysely(), rls })).to.deep.equal([])
  })

  it('is drift once it is changed by hand, and the repair puts it back', async () => {
    const rls = staffRegistry(scratch)
    await migrateTo(scratch, rls)
    const db = scratch.kysely()
    for (const [name, [change, rule]] of Object.entries(DRIFTS)) {
      await scratch.admin(change.replace('APP', scratch.role('app')))
      const findings = await check({ db, rls })
      expect(findings[0], name).to.include({ rule, severity: 'error' })
      await scratch.admin(repairSql(findings))
      expect(await check({ db, rls }), name).to.deep.equal([])
    }
  })

  it('migrates a new body and new types, up and down', async () => {
    const folder = await migrateTo(scratch, staffRegistry(scratch))
    const db = scratch.kysely()
    const retired = staffRegistry(scratch, { status: 'retired' })
    const { changes } = await generate({ rls: retired, folder, dryRun: true })
    expect(changes.map(({ object, widens }) => [object, widens])).to.deep.equal([
      ['public.is_staff(integer)', true],
    ])
    await migrateTo(scratch, retired)

    const rls = staffRegistry(scratch, { status: 'retired', type: 'bigint' })
    expect(await (await connect(scratch, rls)).ids(MAX, 'reports')).to.deep.equal([2])
    expect(await check({ db, rls })).to.deep.equal([])
    for (const earlier of [retired, staffRegistry(scratch)]) {
      await migrate({ db, rls, folder, action: 'down' })
      expect(await check({ db, rls: earlier })).to.deep.equal([])
    }
    expect(await scratch.query(`select from pg_proc where proname like '%is_staff'`)).to.have.length(1)
  })

  it('replaces no function that was written by hand', async () => {
    await scratch.query('create function mine() returns int return 1')
    const rls = emptyRegistry(scratch)
    rls.function('mine', { returns: 'integer', body: () => sql`2` })
    expect((await rejection(migrateTo(scratch, rls))).message).to.include('already exists')
    expect(await scratch.query('select mine()')).to.deep.equal([{ mine: 1 }])
  })
})
