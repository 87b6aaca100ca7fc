import { expect } from 'chai'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { createUserRole } from '../../lib/index.js'
import { tcpProxy } from '../support/tcp-proxy.js'
import { PG } from './drivers.js'
import { ids, notesOn, ONE, TWO } from './notes.js'

for (const prepare of [false, true]) {
  describe(`round trips with pg${prepare ? ' and prepare' : ''}`, () => {
    let stage, proxy, rls, db, plain
    const pool = () => stage.database.pool({ connectionString: proxy.url, max: 1 })
    const trips = async (work) => (await proxy.measure(work)).trips

    before(async () => {
      stage = await PG.open()
      proxy = await tcpProxy(stage.database.url)
      ;({ rls, db } = await notesOn(stage, { pool: pool(), prepare }))
      plain = new Kysely({ dialect: new PostgresDialect({ pool: pool() }) })
      // Connecting and the role guard are paid once.
      await Promise.all([ids(plain), rls.run(ONE, () => ids(db)), rls.bypass(() => ids(db))])
    })
    after(async () => {
      await stage.close()
      await proxy.close()
    })

    it('are one for a statement outside a transaction', async () => {
      const statements = [
        () => ids(db),
        () => db.updateTable('notes').set({ body: 'x' }).execute(),
        () => sql`select 1`.execute(db),
        () => sql`do $$ begin end $$`.execute(db),
        () => sql`select 1 / 0`.execute(db).catch(() => {}),
        () => rls.bypass(() => ids(db)),
      ]
      for (const statement of statements) expect(await trips(() => rls.run(TWO, statement))).to.equal(1)
    })

    it("are plain Kysely's for a transaction, with savepoints and changes of scope", async () => {
      const work = (db) =>
        rls.run(ONE, async () => {
          const trx = await db.startTransaction().setIsolationLevel('serializable').execute()
          await ids(trx)
          const saved = await trx.savepoint('s').execute()
          await rls.run(TWO, () => ids(trx))
          await saved.rollbackToSavepoint('s').execute()
          await rls.bypass(() => ids(trx))
          await trx.commit().execute()
        })
      expect(await trips(() => work(plain))).to.equal(7)
      expect(await trips(() => work(db))).to.equal(7)
    })

    it('carry only the settings that changed inside a transaction', async () => {
      await rls.run(ONE, () =>
        db.transaction().execute(async (trx) => {
          const settings = async (context) =>
            (await proxy.measure(() => rls.run(context, () => ids(trx)))).sent.match(/set[ _][^\0]*/g)
          expect(await settings({ orgId: '1' })).to.equal(null)
          expect(await settings(TWO)).to.deep.equal([`set local "rls"."org_id" = '2'`])
          expect(await settings(TWO)).to.equal(null)
        }),
      )
    })

    it("are one for a user's role, once it has been checked", async () => {
      const name = stage.role('user')
      await createUserRole(db, rls, name)
      const perUser = stage.connect(rls, { pool: pool(), prepare, role: () => name }).db
      await rls.run(ONE, () => ids(perUser))
      expect(await trips(() => rls.run(TWO, () => ids(perUser)))).to.equal(1)
    })
  })
}
