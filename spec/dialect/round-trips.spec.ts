import { expect } from 'chai'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { createUserRole } from '../../lib/index.js'
import { privateServer } from '../support/server.js'
import { tcpProxy } from '../support/tcp-proxy.js'
import { PG } from './drivers.js'
import { ids, notesOn, ONE, streamedIds, TWO } from './notes.js'

for (const prepare of [false, true]) {
  describe(`round trips with pg${prepare ? ' and prepare' : ''}`, () => {
    const server = privateServer()
    let fixture, proxy, rls, db, plain
    const pool = () => fixture.database.pool({ connectionString: proxy.url, max: 1 })
    const trips = async (work) => (await proxy.measure(work)).trips

    before(async () => {
      fixture = await PG.open('superuser', server())
      proxy = await tcpProxy(fixture.database.url)
      ;({ rls, db } = await notesOn(fixture, { pool: pool(), prepare }))
      plain = new Kysely({ dialect: new PostgresDialect({ pool: pool() }) })
      // Connecting and the role guard are paid once.
      await Promise.all([ids(plain), rls.run(ONE, () => ids(db)), rls.bypass(() => ids(db))])
    })
    after(async () => {
      await fixture.close()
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

    it("are one fewer than plain Kysely's for a transaction, with savepoints and changes of scope", async () => {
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
      expect(await trips(() => work(db))).to.equal(6)
    })

    it('stay one while a statement is examined, prepared and reused', async () => {
      const find = () => db.selectFrom('notes').selectAll().where('id', '=', 3).execute()
      for (let run = 0; run < 10; run++) expect(await trips(() => rls.run(TWO, find))).to.equal(1)
    })

    it('carry context values as parameters, and in no SQL text', async () => {
      const label = 'a secret label'
      const { sent } = await proxy.measure(() =>
        rls.run({ orgId: 2, label }, async () => {
          for (let run = 0; run < 5; run++) await ids(db)
          await sql`do $$ begin end $$`.execute(db)
          await streamedIds(db.selectFrom('notes').select('id').stream())
          await db.transaction().execute(async (trx) => {
            await sql`set local work_mem = 1024`.execute(trx)
            await ids(trx)
            await sql`savepoint s`.execute(trx)
            await sql`lock notes in access share mode`.execute(trx)
          })
        }),
      )
      const carriers = new Set()
      for (let bytes = Buffer.from(sent, 'latin1'); bytes.length > 0; ) {
        const end = 1 + bytes.readInt32BE(1)
        if (bytes.subarray(0, end).includes(label)) carriers.add(bytes.toString('latin1', 0, 1))
        bytes = bytes.subarray(end)
      }
      // B is the Bind message. Parse and Query hold SQL text.
      expect([...carriers]).to.deep.equal(['B'])
    })

    it("are one for a user's role, once it has been checked", async () => {
      const name = fixture.role('user')
      await createUserRole(db, rls, name)
      const perUser = fixture.connect(rls, { pool: pool(), prepare, role: () => name }).db
      await rls.run(ONE, () => ids(perUser))
      expect(await trips(() => rls.run(TWO, () => ids(perUser)))).to.equal(1)
    })
  })
}
