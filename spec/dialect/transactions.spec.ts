import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls, createUserRole, dropUserRole } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { describeDrivers } from './drivers.js'
import { ids, notesOn, ONE, TWO } from './notes.js'

const show = async (db, name) =>
  (await sql<any>`select current_setting(${name}) as value`.execute(db)).rows[0].value
const add = (db, id) => db.insertInto('notes').values({ id, org_id: 1 }).execute()

describeDrivers('a transaction', (open) => {
  let fixture, rls, db

  before(async () => {
    fixture = await open()
    ;({ rls, db } = await notesOn(fixture, { max: 1 }))
  })
  afterEach(() => fixture.admin('delete from notes where id > 3'))
  after(() => fixture.close())

  it('commits or rolls back as a whole, whichever its kind', async () => {
    await rls.run(ONE, async () => {
      await db.transaction().execute((trx) => add(trx, 4))
      await rejection(db.transaction().execute((trx) => add(trx, 5).then(() => add(trx, 1))))
      for (const [id, end] of [
        [6, 'commit'],
        [7, 'rollback'],
      ]) {
        const trx = await db.startTransaction().execute()
        await add(trx, id)
        await trx[end]().execute()
      }
      expect(await ids(db)).to.deep.equal([1, 2, 4, 6])
    })
  })

  it('changes scope from one statement to the next', async () => {
    await rls.run(ONE, () =>
      db.transaction().execute(async (trx) => {
        expect(await rls.run(TWO, () => ids(trx))).to.deep.equal([3])
        expect(await ids(trx)).to.deep.equal([1, 2])
        expect(await rls.bypass(() => ids(trx))).to.deep.equal([1, 2, 3])
        expect(await rls.run(null, () => ids(trx))).to.deep.equal([])
      }),
    )
  })

  it('keeps its isolation level and access mode', async () => {
    const builder = db.transaction().setIsolationLevel('serializable').setAccessMode('read only')
    await rls.run(TWO, () =>
      builder.execute(async (trx) => {
        expect(await show(trx, 'transaction_isolation')).to.equal('serializable')
        expect(await show(trx, 'transaction_read_only')).to.equal('on')
        expect(await ids(trx)).to.deep.equal([3])
      }),
    )
  })

  it('takes LOCK and SET TRANSACTION first, even in another scope than it began in', async () => {
    await rls.run(ONE, () =>
      db.transaction().execute((trx) =>
        rls.run(TWO, async () => {
          await sql`lock table notes in row exclusive mode`.execute(trx)
          await sql`set transaction isolation level repeatable read`.execute(trx)
          expect(await show(trx, 'transaction_isolation')).to.equal('repeatable read')
          expect(await ids(trx)).to.deep.equal([3])
        }),
      ),
    )
    expect((await rejection(rls.run(ONE, () => sql`lock table notes`.execute(db)))).code).to.equal('25P01')
  })

  for (const [name, earlier] of Object.entries({
    tenant: (fn) => rls.run(ONE, fn),
    bypass: (fn) => rls.bypass(fn),
  })) {
    it(`gets no earlier ${name} back from a rollback to a savepoint`, async () => {
      const trx = await earlier(() => db.startTransaction().execute())
      try {
        const saved = await earlier(() => trx.savepoint('s').execute())
        await rls.run(TWO, async () => {
          expect(await ids(saved)).to.deep.equal([3])
          await saved.rollbackToSavepoint('s').execute()
          expect(await ids(saved)).to.deep.equal([3])
          await rejection(sql`select 1 / 0`.execute(saved))
          await sql`/* raw */ ROLLBACK WORK TO SAVEPOINT s`.execute(saved)
          expect(await ids(saved)).to.deep.equal([3])
          await saved.releaseSavepoint('s').execute()
          expect(await ids(trx)).to.deep.equal([3])
        })
      } finally {
        await trx.rollback().execute()
      }
    })
  }

  const RAW = [
    'commit',
    'END',
    'rollback',
    'abort work',
    'commit and chain',
    'rollback and chain',
    'commit and no chain',
    'reset role',
    'reset all',
    "set local rls.org_id = '1'",
    "select SET_CONFIG('rls.org_id', '1', true)",
    'begin',
  ]
  for (const text of RAW) {
    it(`is scoped again after a raw ${text}`, async () => {
      await rls.run(TWO, () =>
        db.transaction().execute(async (trx) => {
          expect(await ids(trx)).to.deep.equal([3])
          await sql.raw(text).execute(trx)
          expect(await ids(trx)).to.deep.equal([3])
        }),
      )
    })
  }

  for (const text of ['commit', 'commit and chain']) {
    it(`is scoped again after a raw ${text} that fails`, async () => {
      await fixture.query(`create or replace function refuse() returns trigger language plpgsql as 'begin raise ''late''; end';
        create constraint trigger refuse after insert on notes deferrable initially deferred for each row execute function refuse()`)
      try {
        await rls.run(ONE, () =>
          db.transaction().execute(async (trx) => {
            await add(trx, 4)
            expect((await rejection(sql.raw(text).execute(trx))).message).to.equal('late')
            expect(await ids(trx)).to.deep.equal([1, 2])
          }),
        )
      } finally {
        await fixture.query('drop trigger refuse on notes')
      }
    })
  }

  describe('after a function has changed the settings', () => {
    before(() =>
      fixture.query(`create function meddle(name text, value text) returns text language plpgsql
        as 'begin return set_config(name, value, true); end'`),
    )
    const changes = () => [
      ['rls.org_id', '1'],
      ['role', fixture.role('admin')],
      ['role', 'none'],
    ]

    it("gives the next statement its caller's scope", async () => {
      for (const [name, value] of changes()) {
        await rls.run(TWO, () =>
          db.transaction().execute(async (trx) => {
            await trx.selectNoFrom((eb) => eb.fn('meddle', [eb.val(name), eb.val(value)]).as('set')).execute()
            expect(await ids(trx)).to.deep.equal([3])
          }),
        )
      }
    })
  })

  describe('with a deferred trigger', () => {
    before(() =>
      fixture.query(`
        create table witnessed (who text, org text);
        grant all on witnessed to public;
        create function witness() returns trigger language plpgsql
          as 'begin insert into witnessed values (current_user, current_setting(''rls.org_id'')); return null; end';
        create constraint trigger witness after insert on notes deferrable initially deferred
          for each row execute function witness()`),
    )
    after(() => fixture.query('drop trigger witness on notes'))
    const witnessed = () => fixture.query('delete from witnessed returning *')
    const shed = (trx) =>
      sql`select set_config('role', 'none', true), set_config('rls.org_id', '2', true)`.execute(trx)

    const LAST: Record<string, (trx) => Promise<unknown>> = {
      createUserRole: (trx) => createUserRole(trx, rls, fixture.role('hired')),
      dropUserRole: (trx) => dropUserRole(trx, rls, fixture.role('hired')),
      'a rollback to a savepoint and work as the login': async (trx) => {
        for (const text of ['savepoint s', 'savepoint "T"']) await sql.raw(text).execute(trx)
        await rls.run(TWO, () => ids(trx))
        for (const text of ['savepoint s', 'release "T"', 'rollback to savepoint S'])
          await sql.raw(text).execute(trx)
        await dropUserRole(trx, rls, fixture.role('hired'))
      },
      'a statement that changes the settings': shed,
      'SET CONSTRAINTS IMMEDIATE': (trx) =>
        shed(trx).then(() => sql`set constraints all immediate`.execute(trx)),
      'a bypass that is rolled back': async (trx) => {
        await shed(trx)
        await sql`savepoint s`.execute(trx)
        await rls.bypass(() => ids(trx))
        await sql`rollback to s`.execute(trx)
      },
    }
    for (const [name, last] of Object.entries(LAST)) {
      it(`runs it in the transaction's scope after ${name}`, async () => {
        await db.transaction().execute((trx) => rls.run(ONE, () => add(trx, 4).then(() => last(trx))))
        expect(await witnessed()).to.deep.equal([{ who: fixture.role('app'), org: '1' }])
      })
    }
  })

  it("commits after it has dropped its own user's role", async () => {
    const name = fixture.role('leaver')
    await createUserRole(db, rls, name)
    const perUser = fixture.connect(rls, { role: () => name }).db
    await rls.run(ONE, () =>
      perUser.transaction().execute((trx) => add(trx, 4).then(() => dropUserRole(trx, rls, name))),
    )
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2, 4])
    expect(await fixture.query(`select from pg_roles where rolname = '${name}'`)).to.deep.equal([])
  })

  it('rejects if an error was caught and its COMMIT rolled back, and commits after a savepoint', async () => {
    const refused = (trx) => rejection(trx.insertInto('notes').values({ id: 5, org_id: 2 }).execute())
    await rls.run(ONE, async () => {
      const error = await rejection(db.transaction().execute((trx) => add(trx, 4).then(() => refused(trx))))
      expect(error.code ?? error.name).to.be.oneOf(['RLS_TRANSACTION_ABORTED', 'AbortedTransactionError'])
      const controlled = await db.startTransaction().execute()
      await refused(controlled)
      await rejection(controlled.commit().execute())
      await controlled
        .rollback()
        .execute()
        .catch(() => {})
      expect(await ids(db)).to.deep.equal([1, 2])

      await db.transaction().execute(async (trx) => {
        await add(trx, 4)
        await sql`savepoint s`.execute(trx)
        await refused(trx)
        await sql`rollback to s`.execute(trx)
      })
      expect(await ids(db)).to.deep.equal([1, 2, 4])
    })
  })

  it('takes SET TRANSACTION after other statements that read no row, while a declared table is missing', async () => {
    const incomplete = createRls<any>({ role: fixture.role('app') }).withContext({ orgId: 'integer' })
    incomplete.table('later').isolateBy('org_id', 'orgId')
    await incomplete.run(TWO, () =>
      fixture
        .connect(incomplete)
        .db.transaction()
        .execute(async (trx) => {
          for (const text of ['set local work_mem = 1024', 'show work_mem', 'set constraints all deferred'])
            await sql.raw(text).execute(trx)
          await sql`set transaction isolation level serializable`.execute(trx)
          expect((await sql`show rls.org_id`.execute(trx)).rows).to.deep.equal([{ 'rls.org_id': '2' }])
          expect(await show(trx, 'transaction_isolation')).to.equal('serializable')
          expect(await ids(trx)).to.deep.equal([3])
        }),
    )
  })

  it('runs no statement outside itself when its BEGIN is refused and the error is caught', async () => {
    const codes: string[] = []
    const refused = db.transaction().setIsolationLevel('snapshot')
    const error = await rejection(
      rls.run(ONE, () =>
        refused.execute(async (trx) => {
          for (const id of [4, 5]) codes.push((await rejection(add(trx, id))).code)
        }),
      ),
    )
    expect([...codes, error.code]).to.deep.equal(['42601', '42601', '42601'])
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
  })

  it('may be empty, or begin with a statement that is refused before it is sent', async () => {
    expect(await db.transaction().execute(async () => 'done')).to.equal('done')
    const undone = db.transaction().execute(async (trx) => {
      expect((await rejection(ids(trx))).code).to.equal('RLS_CONTEXT_MISSING')
      await rls.run(ONE, () => add(trx, 4))
      throw new Error('undo')
    })
    expect((await rejection(undone)).message).to.equal('undo')
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
  })

  it('can be begun by hand on a pinned connection, where each statement has its own scope', async () => {
    await db.connection().execute(async (pinned) => {
      expect(await rls.run(TWO, () => ids(pinned))).to.deep.equal([3])
      await rls.run(ONE, async () => {
        await sql`start transaction -- by hand`.execute(pinned)
        await add(pinned, 4)
        expect(await ids(pinned)).to.deep.equal([1, 2, 4])
        await sql`rollback`.execute(pinned)
        expect(await ids(pinned)).to.deep.equal([1, 2])
      })
      expect(await rls.run(null, () => ids(pinned))).to.deep.equal([])
    })
  })

  it('is rolled back if it is still open when its connection goes back to the pool', async () => {
    await rls.run(ONE, async () => {
      await db.connection().execute((pinned) => sql`begin`.execute(pinned).then(() => add(pinned, 4)))
      expect(await ids(db)).to.deep.equal([1, 2])
    })
  })
})
