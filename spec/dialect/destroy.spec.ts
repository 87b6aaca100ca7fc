import { expect } from 'chai'
import { Kysely, PostgresDialect } from 'kysely'
import { RlsDialect } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { PG } from './drivers.js'
import { ids, notesOn, ONE } from './notes.js'

for (const wrapped of [false, true]) {
  describe(`destroying ${wrapped ? 'a wrapped dialect' : 'a dialect'}`, () => {
    let fixture, rls, pools
    before(async () => {
      fixture = await PG.open()
      ;({ rls } = await notesOn(fixture))
    })
    beforeEach(() => {
      pools = []
    })
    after(() => fixture.close())

    const newPool = () => pools[pools.push(fixture.database.pool()) - 1]
    const ended = () => pools.map((pool) => pool.ended)
    const over = (pool) =>
      new RlsDialect(wrapped ? { dialect: new PostgresDialect({ pool }), rls } : { pool, rls })
    const works = async (db) => expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])

    it('leaves another Kysely working if a factory makes the pools', async () => {
      const dialect = over(async () => newPool())
      const [first, second] = [new Kysely({ dialect }), new Kysely({ dialect })]
      const session = new Kysely({ dialect: dialect.withContext(ONE) })
      for (const db of [first, second, session]) await works(db)
      await first.destroy()
      for (const db of [second, session]) await works(db)
      expect(ended()).to.deep.equal([true, false])
      await second.destroy()
      expect(ended()).to.deep.equal([true, true])
      expect((await rejection(ids(session))).message).to.include('destroyed')
    })

    it('closes a pool that two Kyselys share with the first, and lets the second be destroyed', async () => {
      const dialect = over(newPool())
      const both = [new Kysely({ dialect }), new Kysely({ dialect })]
      for (const db of both) await works(db)
      for (const db of both) {
        await db.destroy()
        expect(ended()).to.deep.equal([true])
      }
    })

    it('closes a pool that no statement has used, however often it is called', async () => {
      const dialect = over(newPool())
      await dialect.destroy()
      await dialect.destroy()
      expect(ended()).to.deep.equal([true])
    })

    it('closes a pool that only sessions have used', async () => {
      const dialect = over(newPool())
      await works(new Kysely({ dialect: dialect.withContext(ONE) }))
      await dialect.destroy()
      expect(ended()).to.deep.equal([true])
    })

    it('closes all that a factory made, and lets no Kysely in use make another', async () => {
      const dialect = over(async () => newPool())
      const both = [new Kysely({ dialect }), new Kysely({ dialect })]
      for (const db of both) await works(db)
      await dialect.destroy()
      expect((await rejection(works(both[0]))).message).to.include('destroyed')
      expect(ended()).to.deep.equal(wrapped ? [true] : [true, true])
    })
  })
}
