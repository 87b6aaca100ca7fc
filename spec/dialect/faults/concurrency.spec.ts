import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { collect, entries, insert, type Ledger, ledger, tenantsOf, visibleTenants } from './ledger.js'
import { STACKS, stackOpener } from './stacks.js'

describe('callers that share a connection', () => {
  let app: Ledger
  before(async () => {
    app = await ledger()
  })
  after(() => app.drop())

  const SCOPES = [
    { enter: (fn) => app.rls.run({ tenant: 1 }, fn), sees: [1] },
    { enter: (fn) => app.rls.bypass(fn), sees: [1, 2, 3] },
    { enter: (fn) => app.rls.run({ tenant: 2 }, fn), sees: [2] },
    { enter: (fn) => app.rls.run(null, fn), sees: [] },
  ]
  const mixed = Array.from({ length: 24 }, (_, at) => SCOPES[at % SCOPES.length])
  const expected = mixed.map(({ sees }) => sees)

  for (const name of STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      it('resumes each caller that waited for the pool in its own scope', async () => {
        const { db, expectWhole } = open()
        const ways = [
          () => visibleTenants(db),
          () => db.transaction().execute(visibleTenants),
          async () => tenantsOf(await collect(entries(db).stream(2))),
          () => db.connection().execute(visibleTenants),
          async () => {
            const trx = await db.startTransaction().execute()
            return visibleTenants(trx).finally(() => trx.commit().execute())
          },
        ]
        const seen = await Promise.all(mixed.map(({ enter }, at) => enter(ways[at % ways.length])))
        expect(seen).to.deep.equal(expected)
        await expectWhole()
      })

      it('lends no scope to a caller that waited with none', async () => {
        const { db } = open()
        const raw = () => sql<{ tenant: number }>`select tenant from entries`.execute(db)
        const [bypassed, bare, scoped, error] = await Promise.all([
          app.rls.bypass(raw),
          raw(),
          app.rls.run({ tenant: 1 }, raw),
          rejection(visibleTenants(db)),
        ])
        expect([bypassed, bare, scoped].map(({ rows }) => tenantsOf(rows))).to.deep.equal([
          [1, 2, 3],
          [],
          [1],
        ])
        expect(error.code).to.equal('RLS_CONTEXT_MISSING')
      })

      it('keeps scopes apart under Promise.all on one transaction, and on one connection', async () => {
        const { db, expectWhole } = open()
        const read = (on, at) =>
          at % 3 ? visibleTenants(on) : collect(entries(on).stream(2)).then((rows) => tenantsOf(rows))
        const all = (on) => Promise.all(mixed.map(({ enter }, at) => enter(() => read(on, at))))
        expect(await app.rls.run({ tenant: 3 }, () => db.transaction().execute(all))).to.deep.equal(expected)
        expect(await db.connection().execute(all)).to.deep.equal(expected)
        await expectWhole()
      })

      it('keeps scopes apart for statements that reach the connection at once, past the queue of Kysely', async () => {
        const { db, dialect } = open()
        const driver = dialect.createDriver()
        await driver.init()
        const connection = await driver.acquireConnection()
        await driver.beginTransaction(connection, {})
        const query = entries(db).compile()
        const results = await Promise.all(
          mixed.map(({ enter }) => enter(() => connection.executeQuery(query))),
        )
        await driver.releaseConnection(connection)
        expect(results.map(({ rows }: any) => tenantsOf(rows))).to.deep.equal(expected)
        expect((await rejection(app.rls.bypass(() => connection.executeQuery(query)))).code).to.equal(
          'RLS_CONNECTION_FAILED',
        )
      })

      it("runs every kind of statement inside the user's transaction, on a pool of one", async () => {
        const { db, expectWhole } = open()
        const ids = ['plain', 'block', 'streamed', 'bypassed'].map((kind) => `${name} ${kind}`)
        const work = db.transaction()
        const error = await rejection(
          app.rls.run({ tenant: 1 }, () =>
            work.execute(async (trx) => {
              await insert(trx, ids[0], 1).execute()
              await sql.raw(`do $$ begin insert into entries values ('${ids[1]}', 1); end $$`).execute(trx)
              await collect(insert(trx, ids[2], 1).returningAll().stream())
              await app.rls.bypass(() => insert(trx, ids[3], 1).execute())
              throw await entries(trx).where('id', 'in', ids).execute()
            }),
          ),
        )
        expect(error).to.have.length(4)
        for (const id of ids) expect(await app.stored(id), id).to.equal(false)
        await expectWhole()
      })

      it('scopes the statement that follows a transaction ended by PREPARE TRANSACTION', async () => {
        const { db, expectWhole } = open()
        const seen = await app.rls.run({ tenant: 1 }, () =>
          db.connection().execute(async (connection) => {
            await sql`begin`.execute(connection)
            await rejection(sql`select 1 / 0`.execute(connection))
            // In a failed transaction it is a ROLLBACK, whether or not the server allows prepared ones.
            await sql`prepare transaction U&'name'`.execute(connection)
            return visibleTenants(connection)
          }),
        )
        expect(seen).to.deep.equal([1])
        await expectWhole()
      })
    })
  }
})
