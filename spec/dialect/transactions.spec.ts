import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../support/rejection.js'
import { describeDrivers } from './drivers.js'
import { ids, notesOn, ONE, TWO } from './notes.js'

const show = async (db, name) =>
  (await sql<any>`select current_setting(${name}) as value`.execute(db)).rows[0].value
const add = (db, id) => db.insertInto('notes').values({ id, org_id: 1 }).execute()

describeDrivers('a transaction', (open) => {
  let stage, rls, db

  before(async () => {
    stage = await open()
    ;({ rls, db } = await notesOn(stage, { max: 1 }))
  })
  afterEach(() => stage.admin('delete from notes where id > 3'))
  after(() => stage.close())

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
      await stage.query(`create or replace function refuse() returns trigger language plpgsql as 'begin raise ''late''; end';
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
        await stage.query('drop trigger refuse on notes')
      }
    })
  }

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
