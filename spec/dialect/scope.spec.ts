import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { createRls, createSessions } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { describeDrivers } from './drivers.js'
import { ids, notesOn, ONE, TWO } from './notes.js'

const SESSION = sql`select current_user = session_user as login, coalesce(current_setting('rls.org_id', true), '') as org`

describeDrivers("a statement's scope", (open) => {
  let fixture, rls, db, dialect, unscoped

  before(async () => {
    fixture = await open()
    ;({ rls, db, dialect } = await notesOn(fixture, { max: 1 }))
    unscoped = new Kysely({ dialect: dialect.unscoped() })
  })
  after(() => fixture.close())

  it('is the one in force where it is executed, not where it is built or compiled', async () => {
    const compiled = await rls.bypass(() => db.selectFrom('notes').select('id').compile())
    expect((await rls.run(TWO, () => db.executeQuery(compiled))).rows).to.deep.equal([{ id: 3 }])
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
  })

  it('covers raw SQL, DO and CALL', async () => {
    await fixture.query(
      `create procedure count_notes(inout n integer) language sql as 'select count(*)::int from notes'`,
    )
    await rls.run(TWO, async () => {
      expect((await sql`/* first */ TABLE notes;`.execute(db)).rows).to.have.length(1)
      expect((await sql`call count_notes(0)`.execute(db)).rows).to.deep.equal([{ n: 1 }])
      const raise = sql`do $$ begin raise '% notes', (select count(*) from notes); end $$`
      expect((await rejection(raise.execute(db))).message).to.equal('1 notes')
    })
  })

  it('stays with each of many callers that wait for one connection', async () => {
    const callers = Array.from({ length: 30 }, (_, at) => at % 3)
    const found = await Promise.all(
      callers.map((n) => (n ? rls.run({ orgId: n }, () => ids(db)) : rls.bypass(() => ids(db)))),
    )
    expect(found).to.deep.equal(callers.map((n) => [[1, 2, 3], [1, 2], [3]][n]))
  })

  it('leaves nothing on the connection', async () => {
    for (const work of [
      ids,
      (db) => db.transaction().execute(ids),
      (db) => rejection(sql`select 1 / 0`.execute(db)),
    ]) {
      await rls.run(ONE, () => work(db))
      expect((await SESSION.execute(unscoped)).rows).to.deep.equal([{ login: true, org: '' }])
    }
  })

  it('is not affected by what other code left on the session', async () => {
    await sql`set rls.org_id = '2'`.execute(unscoped)
    await sql`set rls.label = 'left'`.execute(unscoped)
    await sql`set role ${sql.id(fixture.role('admin'))}`.execute(unscoped)
    try {
      expect(await rls.run(null, () => ids(db))).to.deep.equal([])
      expect(await rls.run(null, () => db.transaction().execute(ids))).to.deep.equal([])
      expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
      const { rows } = await rls.run(ONE, () => sql`select current_setting('rls.label') as label`.execute(db))
      expect(rows).to.deep.equal([{ label: '' }])
    } finally {
      for (const name of ['role', 'rls.org_id', 'rls.label']) await sql.raw(`reset ${name}`).execute(unscoped)
    }
  })

  it('must be there for a built query that names a protected table, anywhere in it', async () => {
    const countries = db.selectFrom('countries').selectAll()
    const queries = [
      db.selectFrom('public.notes as n').selectAll(),
      countries.innerJoin('notes', (join) => join.onTrue()),
      countries.where((eb) => eb.exists(eb.selectFrom('notes').select('id'))),
      db
        .with('notes', (db) => db.selectFrom('notes').select('id'))
        .selectFrom('notes')
        .selectAll(),
      db.insertInto('notes').values({ id: 9, org_id: 1 }),
      db.updateTable('notes').set({ body: '' }),
      db.deleteFrom('notes'),
    ]
    for (const query of queries) {
      const error = await rejection(query.execute())
      expect(error.code).to.equal('RLS_CONTEXT_MISSING')
      expect(error.message).to.include('public.notes').and.include('rls.run')
    }
    expect((await rejection(db.transaction().execute(ids))).code).to.equal('RLS_CONTEXT_MISSING')
  })

  it('is anonymous for anything else', async () => {
    expect(await db.selectFrom('countries as notes').select('notes.code').execute()).to.deep.equal([
      { code: 'no' },
    ])
    const shadowed = db.with('notes', (db) => db.selectFrom('countries').select('code')).selectFrom('notes')
    expect(await shadowed.selectAll().execute()).to.deep.equal([{ code: 'no' }])
    expect((await sql`select * from ${sql.table('notes')}`.execute(db)).rows).to.deep.equal([])
  })

  it('cannot be shed by a string of several statements', async () => {
    for (const text of [
      'commit; select * from notes',
      'select 1; commit; table notes',
      "select ';' /* ; */; select 2",
    ]) {
      const error = await rejection(rls.run(ONE, () => sql.raw(text).execute(db)))
      expect(error.code).to.equal('RLS_STATEMENT_UNSCOPABLE')
      expect(error.message).to.include('unscoped()')
    }
    const one = `select ';' as "a;", $x$;$x$ as b, E'\\';' as c /* /* ; */ ; */; -- ; select`
    expect((await sql.raw(one).execute(db)).rows).to.deep.equal([{ 'a;': ';', b: ';', c: "';" }])
  })

  it('cannot be shed by a procedure that commits, and VACUUM is sent to unscoped()', async () => {
    for (const text of ['do $$ begin commit; delete from notes; end $$', 'vacuum notes']) {
      const error = await rejection(rls.run(ONE, () => sql.raw(text).execute(db)))
      expect(error.code).to.equal('RLS_STATEMENT_UNSCOPABLE')
      expect(error.message).to.include('unscoped()')
    }
    await sql`vacuum notes`.execute(unscoped)
    expect(await rls.bypass(() => ids(db))).to.deep.equal([1, 2, 3])
  })

  describe('in a bypass', () => {
    it('ends with the block, for a timer or promise that outlives it', async () => {
      let later
      const leave = () =>
        rls.bypass(async () => {
          later = sleep(5).then(() => ids(db))
        })
      await rls.run(TWO, leave)
      expect(await later).to.deep.equal([3])
      await leave()
      expect((await rejection(later)).code).to.equal('RLS_CONTEXT_MISSING')
    })

    it('holds for a statement that was executed in the block and still waits for the pool', async () => {
      let waiting
      await rls.run(TWO, () =>
        rls.bypass(() => {
          waiting = ids(db)
        }),
      )
      expect(await waiting).to.deep.equal([1, 2, 3])
    })

    it('holds for all such statements on a new Kysely too, and for none that starts later', async () => {
      const session = new Kysely({ dialect: dialect.withContext(TWO) })
      const started = [ids(session)]
      for (const _block of [1, 2]) {
        rls.bypass(() => {
          started.push(
            ids(session),
            ids(session),
            sleep(0).then(() => ids(session)),
          )
        })
      }
      const all = [1, 2, 3]
      expect(await Promise.all(started)).to.deep.equal([[3], all, all, [3], all, all, [3]])
    })

    it('does not pass to later statements of a connection that was asked for in the block', async () => {
      let pinned
      await rls.run(TWO, () =>
        rls.bypass(() => {
          pinned = db.connection().execute((db) => sleep(5).then(() => ids(db)))
        }),
      )
      expect(await pinned).to.deep.equal([3])
    })

    it('does not pass to a run() that is the first to use such a connection', async () => {
      const pinned = () => db.connection().execute((db) => rls.run(TWO, () => ids(db)))
      expect(await rls.bypass(pinned)).to.deep.equal([3])
    })

    it('falls back to an outer bypass that is still open', async () => {
      await rls.bypass(async () => {
        let later
        await rls.bypass(() => {
          later = sleep(5).then(() => ids(db))
        })
        expect(await later).to.deep.equal([1, 2, 3])
      })
    })

    it('is suspended by run(), and keeps the context around it', async () => {
      await rls.run(ONE, () =>
        rls.bypass(async () => {
          expect(rls.current()).to.deep.equal(ONE)
          expect(await rls.run(TWO, () => ids(db))).to.deep.equal([3])
          expect(await ids(db)).to.deep.equal([1, 2, 3])
        }),
      )
    })

    it('has to be configured', async () => {
      expect((await rejection(createRls().bypass(() => 1))).code).to.equal('RLS_BYPASS_UNCONFIGURED')
    })
  })

  describe('on a bound dialect', () => {
    it('ignores the values of run(), and bypasses whenever db would', async () => {
      const bound = new Kysely({ dialect: dialect.withContext({ orgId: '2' }) })
      expect(await ids(bound)).to.deep.equal([3])
      expect(await rls.run(ONE, () => ids(bound))).to.deep.equal([3])
      expect(await rls.bypass(() => ids(bound))).to.deep.equal([1, 2, 3])
      expect(await rls.bypass(() => rls.run(ONE, () => ids(bound)))).to.deep.equal([3])
      await bound.destroy()
      expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
    })

    it('is validated at once', async () => {
      expect((await rejection(() => dialect.withContext({ orgId: ' ' }))).code).to.equal(
        'RLS_CONTEXT_INVALID',
      )
    })

    it('comes from any arguments through createSessions, with its own plugins and log', async () => {
      const logged: string[] = []
      const sessions = createSessions({
        dialect,
        getContext: async (job, fallback) => (job.org === 0 ? null : { orgId: job.org ?? fallback }),
        log: (event) => void logged.push(event.query.sql),
        plugins: [
          {
            transformQuery: ({ node }) => node,
            transformResult: async ({ result }) => ({ rows: result.rows.slice(-1) }),
          },
        ],
      })
      const bound = await Promise.all([sessions({ org: '1' }), sessions({}, 2), sessions({ org: 0 })])
      expect(await Promise.all(bound.map(ids))).to.deep.equal([[2], [3], []])
      await rls.run(ONE, () => ids(db))
      expect(logged).to.have.length(3)
      expect((await rejection(sessions({}))).code).to.equal('RLS_CONTEXT_INVALID')
    })
  })
})
