import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { MAX_STATEMENTS } from '../../lib/dialect/pg/prepare/prepared-queries.js'
import { createUserRole } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { privateServer } from '../support/server.js'
import { PG } from './drivers.js'
import { until } from './faults/ledger.js'
import { ids, notesOn, ONE, TWO } from './notes.js'

/** Enough runs for a statement to be prepared, and for PostgreSQL to settle on one plan for it. */
const WARM = 12

describe('prepare', () => {
  const server = privateServer()
  let fixture, rls, db, unscoped
  /** The user's statements that the connection has run prepared. An examination counts as one run. */
  const prepared = async (on = unscoped) =>
    (
      await sql<any>`select statement, (generic_plans + custom_plans - 1)::int as runs from pg_prepared_statements
        where statement not like '%select where%' and generic_plans + custom_plans > 1`.execute(on)
    ).rows
  const warm = async (work, context = TWO) => {
    for (let run = 0; run < WARM; run++) await rls.run(context, work)
  }
  const warmPrepared = async (work) => {
    await warm(work)
    expect(await prepared(), 'the statement is prepared').to.have.length(1)
  }
  const open = (table) => fixture.query(`grant all on ${table} to public`)

  beforeEach(async () => {
    fixture = await PG.open('owner', server())
    const connected = await notesOn(fixture, { max: 1, prepare: true })
    ;({ rls, db } = connected)
    unscoped = new Kysely({ dialect: connected.dialect.unscoped() })
  })
  afterEach(() => fixture.close())

  it('reuses a statement for all tenants from its fourth run, keeps one for each role, and gives each its rows', async () => {
    for (let round = 0; round < 8; round++) {
      expect(await rls.bypass(() => ids(db))).to.deep.equal([1, 2, 3])
      expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
      expect(await rls.run(TWO, () => ids(db))).to.deep.equal([3])
    }
    expect((await prepared()).map((row) => row.runs)).to.have.members([8 - 3, 16 - 3])
  })

  it('keeps only statements that read a large table by a unique key', async () => {
    await fixture.admin(`
      insert into notes select n, n % 7, 'note ' || n from generate_series(4, 5000) n;
      alter table notes add code varchar(9);
      create unique index on notes (org_id, code);
      create index on notes (org_id);
      analyze notes`)
    const notes = db.selectFrom('notes').selectAll()
    let next = 9000
    const kept = [
      () => notes.where('id', '=', 3),
      () => notes.where('code', '=', 'a'),
      () => db.updateTable('notes').set({ body: 'x' }).where('id', '=', 3),
      () => db.deleteFrom('notes').where('id', '=', 0),
      () => db.insertInto('notes').values({ id: next++, org_id: 2 }),
    ]
    const planned = [
      () => notes.orderBy('id').limit(20),
      () => notes.where('id', '>', 4990),
      () => notes.where('id', 'in', [1, 2]),
      () => notes.where('body', '=', 'x'),
      () => db.selectFrom('notes').select((eb) => eb.fn.countAll().as('n')),
    ]
    for (const query of [...kept, ...planned]) await warm(() => query().execute())
    expect((await prepared()).map((row) => row.statement)).to.have.members(
      kept.map((query) => query().compile().sql),
    )
  })

  it("does not give a large tenant a lookup that was planned on a tiny tenant's index", async () => {
    await fixture.admin(`
      insert into notes select n, case when n > 5000 then 1 else n end from generate_series(4, 200000) n;
      create index by_org on notes (org_id);
      analyze notes`)
    const find = db.selectFrom('notes').select('id').where('id', '=', 1)
    const plan = await rls.run(null, () => find.explain())
    expect(JSON.stringify(plan), "anonymous is planned on the tenant's index").to.include('by_org')
    await warm(() => find.execute(), null)

    expect(await prepared()).to.deep.equal([])
    for (let run = 0; run < 2 * WARM; run++) await rls.run(ONE, () => find.execute())
    const [{ name }] = (
      await sql<any>`select name from pg_prepared_statements where statement = ${find.compile().sql}`.execute(
        unscoped,
      )
    ).rows
    const kept = await rls.run(ONE, () => sql`explain execute ${sql.id(name)} (1)`.execute(db))
    expect(JSON.stringify(kept.rows)).to.include('notes_pkey').and.include('$1').and.not.include('by_org')
  })

  it('closes the least recently used statement when the cache is full', async () => {
    await warm(() => sql`select 0`.execute(db))
    await warm(() => sql`select -1`.execute(db))
    for (let n = 1; n <= MAX_STATEMENTS; n++) {
      await sql.raw(`select ${n}`).execute(db)
      await sql`select -1`.execute(db)
    }
    expect(await prepared()).to.deep.equal([{ statement: 'select -1', runs: WARM - 3 + MAX_STATEMENTS }])
    // It and its sentinel, and the statement that sets the scope.
    expect((await sql`table pg_prepared_statements`.execute(unscoped)).rows).to.have.length(3)
  })

  for (const [from, to, early, late] of [
    ['real', 'numeric', '1.5', '1234567.89'],
    ['integer', 'bigint', '1', '9007199254740993'],
    ['date', 'timestamp', '2020-01-01', '2020-01-01 12:30:00'],
    ['integer', 'text', '1', '007'],
    ['jsonb', 'text', '{}', '{"b":1,  "a":2}'],
  ]) {
    it(`stores and finds what was sent after a column has changed from ${from} to ${to}`, async () => {
      await fixture.query(`create table readings (value ${from})`)
      await open('readings')
      const add = (value) => db.insertInto('readings').values({ value }).execute()
      const find = (value) =>
        db.selectFrom('readings').select(sql`1`.as('found')).where('value', '=', value).execute()
      await warm(() => add(early).then(() => find(early)))
      expect(await prepared()).to.have.length(2)
      await fixture.query(`truncate readings; alter table readings alter value type ${to}`)
      await warm(async () => {
        await add(late)
        expect(await find(late)).not.to.be.empty
      })
      expect(await fixture.query('select distinct value::text from readings')).to.deep.equal([
        { value: late },
      ])
      expect(await prepared(), 'they are prepared again').to.have.length(2)
    })
  }

  it('follows a change of type in raw SQL, and behind a view', async () => {
    await fixture.query('create table readings (value real); create view latest as table readings')
    await open('readings, latest')
    const add = (value) => [
      sql`insert into readings values (${value})`,
      sql`insert into latest values (${value})`,
    ]
    for (const query of add(1)) await warm(() => query.execute(db))
    await fixture.query(`drop view latest; truncate readings; alter table readings alter value type numeric;
      create view latest as table readings; grant all on latest to public`)
    for (const query of add('1234567.89')) await query.execute(db)
    expect(await fixture.query('select distinct value from readings')).to.deep.equal([
      { value: '1234567.89' },
    ])
  })

  it("follows a change of a result's columns, in a transaction too", async () => {
    const find = (on) => on.selectFrom('notes').selectAll().where('id', '=', 3).execute()
    await warmPrepared(() => find(db))
    await fixture.query('alter table notes add extra integer')
    const expected = [{ id: 3, org_id: 2, body: '', extra: null }]
    expect(await rls.run(TWO, () => db.transaction().execute(find))).to.deep.equal(expected)
    expect(await rls.run(TWO, () => find(db))).to.deep.equal(expected)
  })

  it('follows an enum that is replaced, or whose labels are swapped', async () => {
    await fixture.query("create type mood as enum ('a', 'b'); create table days (mood mood)")
    await open('days')
    const add = (mood) => db.insertInto('days').values({ mood }).returning('mood').executeTakeFirst()
    const cast = async (mood) => (await sql`select ${mood}::mood::text as mood`.execute(db)).rows[0]
    const literal = () => add(sql.lit('a'))
    await warmPrepared(() => Promise.all([add('a'), cast('a'), literal()]))
    await fixture.query(`alter type mood rename value 'a' to 'x'; alter type mood rename value 'b' to 'a';
      alter type mood rename value 'x' to 'b'`)
    expect(await literal()).to.deep.equal({ mood: 'a' })
    await fixture.query(`alter type mood rename to old_mood; create type mood as enum ('a', 'b', 'c');
      alter table days alter mood type mood using mood::text::mood`)
    expect([await add('c'), await cast('c')]).to.deep.equal([{ mood: 'c' }, { mood: 'c' }])
  })

  it("follows a domain's new default, and a composite type's new attribute", async () => {
    await fixture.query(`create domain level as integer default 1; create table levels (level level);
      create type pair as (a integer); create table pairs (pairs pair[]); insert into pairs values ('{(1)}')`)
    await open('levels, pairs')
    const both = async () => [
      await db.insertInto('levels').defaultValues().returningAll().executeTakeFirst(),
      (await sql`select (pairs[1]).* from pairs`.execute(db)).rows[0],
    ]
    await warm(both)
    await fixture.query('alter domain level set default 2; alter type pair add attribute b integer')
    expect(await both()).to.deep.equal([{ level: 2 }, { a: 1, b: null }])
  })

  it('gives up the plan of a tiny table that has grown, before it is analysed', async () => {
    await fixture.query('alter table countries set (autovacuum_enabled = off)')
    const find = () => db.selectFrom('countries').selectAll().where('code', '=', 'no').execute()
    await warmPrepared(find)
    await fixture.query('insert into countries select n from generate_series(1, 5000) n')
    await warm(find)
    expect(await prepared()).to.deep.equal([])
  })

  for (const runs of [2, WARM]) {
    it(`lets a migration take a stronger lock while run ${runs + 1} of an insert waits for it`, async () => {
      let id = 10
      const add = () => rls.run(TWO, () => db.insertInto('notes').values({ id: id++, org_id: 2 }).execute())
      for (let run = 0; run < runs; run++) await add()
      const migration = await fixture.database.pool().connect()
      await migration.query('begin; lock notes in share row exclusive mode')
      const waiting = add()
      await until(
        async () =>
          (await migration.query("select from pg_locks where relation = 'notes'::regclass and not granted"))
            .rowCount,
      )
      await migration.query('alter table notes add extra integer; commit').finally(() => migration.release())
      await waiting
      expect(await fixture.admin('select from notes where id >= 10')).to.have.length(runs + 1)
    })
  }

  it('gives the error of a parameter that is invalid or cannot be sent, also in a trip that has to be sent again', async () => {
    const find = (on, id) =>
      rls.run(TWO, () => on.selectFrom('notes').select('id').where('id', '=', id).execute())
    await warmPrepared(() => find(db, 3))
    expect((await rejection(find(db, 'three'))).code).to.equal('22P02')
    await sql`deallocate all`.execute(unscoped)
    expect(
      await rejection(db.transaction().execute((trx) => find(trx, sql`${{ id: 1n }}`))),
    ).to.be.instanceOf(TypeError)
    expect(await find(db, 3)).to.deep.equal([{ id: 3 }])
  })

  it("goes on preparing after a refused BEGIN was a connection's first statement", async () => {
    await rejection(rls.run(TWO, () => db.transaction().setIsolationLevel('snapshot').execute(ids)))
    await warmPrepared(() => ids(db))
  })

  it('follows a function that is replaced by one with other argument types', async () => {
    const define = (type) =>
      fixture.query(`create function echo(${type}) returns text language sql as 'select $1::text'`)
    const echo = async (value) => (await sql<any>`select echo(${value})`.execute(db)).rows[0].echo
    await define('integer')
    await warm(() => echo(1))
    await fixture.query('drop function echo')
    await define('numeric')
    expect(await echo('1.5')).to.equal('1.5')
  })

  it("follows a table that takes another's place on the search path", async () => {
    const schema = fixture.role('app')
    await fixture.admin(`create schema authorization ${schema}`)
    const codes = () => db.selectFrom('countries').select('code').execute()
    await warmPrepared(codes)
    await fixture.admin(`create table ${schema}.countries as select 'se' as code`)
    await fixture.admin(`grant select on ${schema}.countries to public`)
    expect(await codes()).to.deep.equal([{ code: 'se' }])
  })

  it("reads 'now' in a statement's text each time", async () => {
    await warm(async () => {
      const { rows } = await sql`select 'now'::timestamptz = now() as fresh`.execute(db)
      expect(rows).to.deep.equal([{ fresh: true }])
    })
  })

  it('follows a change of policy', async () => {
    await warmPrepared(() => ids(db))
    await fixture.query('create policy odd on notes as restrictive using (id % 2 = 1)')
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1])
  })

  it("follows a user's memberships at once", async () => {
    const [user, group] = [fixture.role('user'), fixture.role('group')]
    await createUserRole(db, rls, user)
    await fixture.admin(`create role ${group}; grant ${group} to ${user};
      alter table countries enable row level security; create policy members on countries to ${group} using (true)`)
    const perUser = fixture.connect(rls, { max: 1, prepare: true, role: () => user })
    const count = async () => (await perUser.db.selectFrom('countries').selectAll().execute()).length
    for (const [change, rows] of [
      ['select', 1],
      [`revoke ${group} from ${user}`, 0],
      [`grant ${group} to ${user}`, 1],
    ]) {
      await fixture.admin(change)
      await warm(async () => expect(await count()).to.equal(rows))
      expect(await prepared(new Kysely({ dialect: perUser.dialect.unscoped() }))).to.have.length(1)
    }
  })

  describe('beside an IMMUTABLE function that reads the context', () => {
    const FUNCTIONS = `
      create function setting(name text) returns integer stable language plpgsql
        as $$ begin return current_setting(name)::integer; end $$;
      create function org(name text) returns integer immutable language sql as 'select setting(name) limit 1';
      create function inlined() returns integer stable language sql as $$ select org('rls.org_id') $$;`
    const eachGets = async (work, expected) => {
      for (const [at, context] of [ONE, TWO].entries())
        await warm(async () => expect(await work()).to.deep.equal(expected[at]), context)
    }

    for (const call of ["org('rls.org_id')", 'inlined()']) {
      it(`gives each tenant its rows when a policy comes to call ${call}`, async () => {
        await warmPrepared(() => ids(db))
        await fixture.query(`${FUNCTIONS} alter policy rls_isolate_org_id on notes using (org_id = ${call})`)
        await eachGets(() => ids(db), [[1, 2], [3]])
      })
    }

    it('gives each tenant its value from a default or from a call in the statement, and warns once', async () => {
      await fixture.query(`${FUNCTIONS} create table visits (org integer default org('rls.org_id'))`)
      await open('visits')
      const warnings: string[] = []
      const hear = (warning) => warnings.push(warning.message)
      process.on('warning', hear)
      const values = [[{ org: 1 }], [{ org: 2 }]]
      try {
        await eachGets(() => db.insertInto('visits').defaultValues().returningAll().execute(), values)
        await eachGets(async () => (await sql`select inlined() as org`.execute(db)).rows, values)
      } finally {
        process.off('warning', hear)
      }
      expect(warnings).to.have.length(1)
      expect(warnings[0]).to.include('org is IMMUTABLE')
    })
  })

  it('survives DEALLOCATE ALL, in a transaction too, and a statement that fails to parse', async () => {
    const later = () => sql`select * from later`.execute(db)
    await warm(async () => expect((await rejection(later())).code).to.equal('42P01'))
    await fixture.query('create table later (); grant select on later to public')
    expect((await later()).rows).to.deep.equal([])
    await warmPrepared(() => ids(db))
    const afterDeallocating = async (trx) => {
      await ids(trx)
      await sql`deallocate all`.execute(trx)
      return ids(trx)
    }
    expect(await rls.run(ONE, () => db.transaction().execute(afterDeallocating))).to.deep.equal([1, 2])
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
    await sql`deallocate all`.execute(unscoped)
    expect(await rls.run(ONE, () => db.transaction().execute(ids))).to.deep.equal([1, 2])
  })

  it('serves a role that may insert and not read', async () => {
    await fixture.query('create table inbox (n integer); grant insert on inbox to public')
    await warmPrepared(() => db.insertInto('inbox').values({ n: 1 }).execute())
    expect(await fixture.query('table inbox')).to.have.length(WARM)
  })

  it("leaves the session's plan_cache_mode to the statement that is being examined", async () => {
    await warm(async () => {
      const { rows } = await sql`select current_setting(${'plan_cache_mode'}) as mode`.execute(db)
      expect(rows).to.deep.equal([{ mode: 'auto' }])
    })
  })

  it('never runs a statement twice that failed while it ran', async () => {
    await fixture.query('create sequence runs; grant usage on sequence runs to public')
    const divide = (by) => sql`select nextval(${'runs'}) / (select ${by}::int)`.execute(db)
    await warmPrepared(() => divide(1))
    expect((await rejection(divide(0))).code).to.equal('22012')
    expect(await fixture.query('select last_value::int from runs')).to.deep.equal([{ last_value: WARM + 1 }])
  })
})
