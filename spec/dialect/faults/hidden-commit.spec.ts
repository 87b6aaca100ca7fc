import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { collect, insert, type Ledger, ledger } from './ledger.js'
import { STACKS, stackOpener } from './stacks.js'

describe('a deferred constraint that fails at commit', () => {
  let app: Ledger
  before(async () => {
    app = await ledger()
    await app.admin("update entries set code = 'taken' where id = '2-1'")
  })
  after(() => app.drop())

  const WAYS = {
    'a statement': (db, id, code) => insert(db, id, 1, code).execute(),
    'a statement that returns rows': (db, id, code) => insert(db, id, 1, code).returningAll().execute(),
    'a DO block': (db, id, code) =>
      sql.raw(`do $$ begin insert into entries values ('${id}', 1, '${code}'); end $$`).execute(db),
    'a transaction': (db, id, code) => db.transaction().execute((trx) => insert(trx, id, 1, code).execute()),
    'a raw COMMIT': (db, id, code) =>
      db.connection().execute(async (connection) => {
        await sql`begin`.execute(connection)
        await insert(connection, id, 1, code).execute()
        await sql`commit and chain`.execute(connection)
      }),
    'a stream': (db, id, code) => collect(insert(db, id, 1, code).returningAll().stream()),
    'a stream that is broken off': async (db, id, code) => {
      const rows = [id, `${id} too`].map((key, at) => ({ id: key, tenant: 1, code: at ? null : code }))
      for await (const _ of db.insertInto('entries').values(rows).returningAll().stream(1)) break
    },
  }

  for (const name of STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)
      for (const [way, write] of Object.entries(WAYS)) {
        it(`fails ${way}`, async () => {
          const { db, expectWhole } = open()
          const [good, bad] = [`${name} ${way} good`, `${name} ${way} bad`]
          await app.rls.run({ tenant: 1 }, async () => {
            await write(db, good, good)
            expect((await rejection(write(db, bad, 'taken'))).code).to.equal('23505')
          })
          expect([await app.stored(good), await app.stored(bad)]).to.deep.equal([true, false])
          await expectWhole()
        })
      }
    })
  }
})
