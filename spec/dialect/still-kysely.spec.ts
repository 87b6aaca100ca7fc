import { expect } from 'chai'
import { CompiledQuery, Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import Cursor from 'pg-cursor'
import { RlsDialect } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { skip } from '../support/skip.js'
import { PG } from './drivers.js'
import { ids, notesOn, ONE, streamedIds } from './notes.js'

const circular: any = {}
circular.self = circular
const custom = { toPostgres: () => 'g' }
const own = (db) => db.selectFrom('notes').selectAll().where('org_id', '=', 1).orderBy('id')

// Each touches organisation 1 alone, so that it means the same with and without RLS.
const WORK: Record<string, (db) => Promise<unknown>> = {
  'a select': (db) => own(db).execute(),
  'writes and their counts': async (db) => [
    await db.insertInto('notes').values({ id: 4, org_id: 1 }).execute(),
    await db.updateTable('notes').set({ body: 'x' }).where('id', '=', 4).returningAll().execute(),
    await db.deleteFrom('notes').where('id', '=', 4).execute(),
  ],
  MERGE: (db) =>
    db
      .mergeInto('notes')
      .using('countries', (join) => join.on('org_id', '=', 1))
      .whenMatched()
      .thenUpdateSet({ body: '' })
      .execute(),
  'a CompiledQuery': (db) => db.executeQuery(CompiledQuery.raw('select $1::int as n', [1])),
  'parameters of every kind': (db) =>
    sql`select ${new Date(0)}::timestamptz as a, ${[1, null]}::int[] as b, ${{ a: 1 }}::jsonb as c, ${Buffer.from([0, 255])}::bytea as d,
      ${null}::text as e, ${5n}::int8 as f, ${custom}::text as g`.execute(db),
  'a type parser that throws': (db) => sql`select '(1,1)'::point`.execute(db),
  'an empty statement': (db) => sql`-- nothing`.execute(db),
  SHOW: (db) => sql`show server_version`.execute(db),
  'COPY FROM STDIN': (db) => sql`copy imports from stdin`.execute(db),
  'COPY FROM STDIN in a transaction': (db) =>
    db.transaction().execute((trx) => sql`copy imports from stdin`.execute(trx)),
  'COPY TO STDOUT': (db) => sql`copy imports to stdout`.execute(db),
  'an empty transaction': (db) => db.transaction().execute(async () => 1),
  'a syntax error': (db) => sql`select from where`.execute(db),
  'a violated constraint': (db) => db.insertInto('notes').values({ id: 1, org_id: 1 }).execute(),
  'a savepoint outside a transaction': (db) => sql`savepoint s`.execute(db),
  'a transaction': (db) =>
    db
      .transaction()
      .setIsolationLevel('repeatable read')
      .execute((trx) => own(trx).execute()),
  'a failing transaction': (db) => db.transaction().execute((trx) => sql`select 1 / 0`.execute(trx)),
  savepoints: async (db) => {
    const trx = await (await db.startTransaction().execute()).savepoint('a b').execute()
    await trx.rollbackToSavepoint('a b').execute()
    await trx.releaseSavepoint('a b').execute()
    await trx.commit().execute()
  },
  'a stream': (db) => streamedIds(own(db).stream(1)),
  'a failing stream': (db) => streamedIds(own(db).select(sql`1 / (2 - id)`.as('x')).stream(1)),
  introspection: async (db) =>
    (await db.introspection.getTables()).map(({ name, columns }) => ({ name, columns })),
}

describe('RlsDialect beside PostgresDialect', () => {
  let fixture, rls
  const types = {
    getTypeParser: (oid, format) =>
      oid === 20 ? BigInt : oid === 600 ? () => JSON.parse('unparsed') : pg.types.getTypeParser(oid, format),
  }

  before(async () => {
    fixture = await PG.open()
    ;({ rls } = await notesOn(fixture))
    await fixture.query('create table imports (id integer); grant all on imports to public')
  })
  after(() => fixture.close())

  async function observe(makeDialect, work) {
    const log: unknown[] = []
    const db = new Kysely({
      dialect: makeDialect({ pool: fixture.database.pool({ types, max: 1 }), cursor: Cursor }),
      log: (event: any) =>
        void log.push([event.level, event.query.sql, event.query.parameters, event.isStream]),
    })
    const outcome = await rls
      .run(ONE, () => work(db))
      .catch((error) => {
        const { constructor: kind, message, code, position, constraint } = error
        return { kind, message, code, position, constraint }
      })
    const next = await rls.run(ONE, () => own(db).execute())
    await db.destroy()
    return { outcome, log, next }
  }

  for (const [name, work] of Object.entries(WORK)) {
    it(`has the same result, log and error for ${name}`, async () => {
      const expected = await observe((config) => new PostgresDialect(config), work)
      expect(await observe((config) => new RlsDialect({ ...config, rls }), work)).to.deep.equal(expected)
      expect(
        await observe((config) => new RlsDialect({ ...config, rls, prepare: true }), work),
      ).to.deep.equal(expected)
    })
  }

  it('has the same result, log and error for a transaction that swallows an error', async function () {
    const work = (db) => db.transaction().execute((trx) => sql`select 1 / 0`.execute(trx).catch(() => 1))
    const expected = await observe((config) => new PostgresDialect(config), work)
    if (expected.outcome === 1)
      skip(this, 'this Kysely takes a rollback for a commit, which RlsDialect does not')
    expect(await observe((config) => new RlsDialect({ ...config, rls }), work)).to.deep.equal(expected)
  })

  it('gives the same values with `binary`, which pg applies only to a statement with parameters', async () => {
    const values = async (makeDialect) => {
      const db = new Kysely({ dialect: makeDialect({ pool: fixture.database.pool({ binary: true }) }) })
      const rows: unknown[] = []
      for (const query of [sql`select 200 as n`, sql`select ${100}::int as n`])
        for (let run = 0; run < 5; run++) rows.push(...(await query.execute(db)).rows)
      return rows
    }
    const expected = await values((config) => new PostgresDialect(config))
    expect(expected[0]).to.deep.equal({ n: 200 })
    for (const prepare of [false, true])
      expect(await values((config) => new RlsDialect({ ...config, rls, prepare }))).to.deep.equal(expected)
  })

  // Alone, since older releases of pg hang on it under PostgresDialect.
  it('fails on a parameter that cannot be sent, and goes on', async () => {
    const { db } = fixture.connect(rls, { max: 1 })
    expect(await rejection(sql`select ${circular}::jsonb`.execute(db))).to.be.instanceOf(TypeError)
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
    await db.transaction().execute(async (trx) => {
      expect(await rejection(sql`select ${circular}::jsonb`.execute(trx))).to.be.instanceOf(TypeError)
      expect(await rls.run(ONE, () => ids(trx))).to.deep.equal([1, 2])
    })
  })

  it('makes its pool from a factory once, and runs the hooks as the login on the session', async () => {
    const calls: string[] = []
    const pool = fixture.database.pool({ max: 1 })
    const { db, dialect } = fixture.connect(rls, {
      pool: async () => calls.push('pool') && pool,
      onCreateConnection: async (connection) => {
        const { rows } = await connection.executeQuery(
          CompiledQuery.raw('select current_user = session_user as login'),
        )
        await connection.executeQuery(CompiledQuery.raw("set application_name = 'hooked'"))
        calls.push(`create ${rows[0].login}`)
      },
      onReserveConnection: async () => void calls.push('reserve'),
    })
    expect(await ids(new Kysely({ dialect: dialect.withContext(ONE) }))).to.deep.equal([1, 2])
    expect((await sql`show application_name`.execute(db)).rows).to.deep.equal([
      { application_name: 'hooked' },
    ])
    expect(calls).to.deep.equal(['pool', 'create true', 'reserve', 'reserve'])
    await db.destroy()
    expect(pool.ended).to.equal(true)
    expect((await rejection(ids(new Kysely({ dialect: dialect.withContext(ONE) })))).message).to.include(
      'destroyed',
    )
  })

  it("keeps the caller in an error's stack", async () => {
    const { db } = fixture.connect(rls)
    async function theCaller(db, query) {
      await query.execute(db)
    }
    const inTransaction = (query) => db.transaction().execute((trx) => theCaller(trx, query))
    for (const query of [sql`select 1 / 0`, sql`do $$ begin raise 'no'; end $$`]) {
      for (const run of [(query) => theCaller(db, query), inTransaction]) {
        const error = await rejection(rls.run(ONE, () => run(query)))
        expect(error).to.be.instanceOf(pg.DatabaseError)
        expect(error.stack).to.include('theCaller')
      }
    }
  })

  it('refuses a config that it could only half follow', async () => {
    const pool = fixture.database.pool()
    const dialect = new PostgresDialect({ pool })
    for (const config of [
      { rls },
      { pool },
      { rls, pool, dialect },
      { rls, pool, role: 'app' },
      { rls, dialect, prepare: true },
    ]) {
      expect((await rejection(() => new RlsDialect(config as any))).code).to.equal('RLS_ARGUMENT_INVALID')
    }
  })
})
