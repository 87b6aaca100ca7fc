import { expect } from 'chai'
import { CompiledQuery, sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { insert, type Ledger, ledger, visibleTenants } from './ledger.js'
import { STACKS, stackOpener } from './stacks.js'

describe('a pool that other code uses too', () => {
  let app: Ledger
  before(async () => {
    app = await ledger()
  })
  after(() => app.drop())
  const asTenant = (fn) => app.rls.run({ tenant: 1 }, fn)

  /** Runs statements on the pool's one connection, and gives it back as they leave it. */
  async function leave(stack, ...statements: string[]) {
    const borrowed = await (stack.pool?.connect() ?? stack.client.reserve())
    for (const text of statements) await (borrowed.query?.(text) ?? borrowed.unsafe(text)).catch(() => {})
    borrowed.release()
  }

  for (const name of STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      for (const used of [false, true]) {
        const client = used ? 'a client that it has used' : 'a client that it has never seen'

        it(`commits its write, in its own scope, on ${client} and that was left inside a transaction`, async () => {
          const stack = open()
          if (used) await stack.expectWhole()
          await leave(stack, 'begin', `set local role ${app.role('admin')}`, "set local rls.tenant = '2'")
          const id = `${name} ${used}`
          await asTenant(() => insert(stack.db, id, 1).execute())
          expect(await app.stored(id)).to.equal(true)
          expect(await asTenant(() => visibleTenants(stack.db))).to.deep.equal([1])
          await stack.expectWhole()
        })

        it(`recovers ${client} and that was left in a failed transaction`, async () => {
          const stack = open()
          if (used) await stack.expectWhole()
          await leave(stack, 'begin', 'select 1 / 0')
          const outcome = await asTenant(() => visibleTenants(stack.db)).catch((error) => error.code)
          // A wrapped dialect shows the state of a connection only by failing on it.
          expect(outcome).to.deep.equal(name === 'wrapped pg' && used ? '25P02' : [1])
          await stack.expectWhole()
        })
      }

      it('rolls back a transaction that the user leaves open on a connection', async () => {
        const { db, expectWhole } = open()
        await asTenant(() =>
          db.connection().execute(async (connection) => {
            await sql`begin`.execute(connection)
            await insert(connection, `${name} open`, 1).execute()
          }),
        )
        await expectWhole()
        expect(await app.stored(`${name} open`)).to.equal(false)
      })
    })
  }

  for (const name of ['pg', 'pg with prepare'] as const) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      it('does not write into a transaction whose BEGIN is still under way', async () => {
        const { db, pool, expectWhole } = open()
        await expectWhole()
        const client = await pool.connect()
        client.query('begin')
        client.release()
        await asTenant(() => insert(db, `${name} late`, 1).execute())
        expect(await app.stored(`${name} late`)).to.equal(true)
        await expectWhole()
      })

      it("keeps a client that the pool's connect event is still setting up", async () => {
        const { db, pool } = open()
        pool.on('connect', (client) => client.query("set application_name = 'set up'"))
        const { rows } = await asTenant(() => sql`show application_name`.execute(db))
        expect(rows).to.deep.equal([{ application_name: 'set up' }])
      })

      it('is not left waiting by COPY FROM STDIN', async () => {
        const { db, expectWhole } = open()
        const copy = (on) => sql`copy entries from stdin`.execute(on)
        await rejection(app.rls.bypass(() => copy(db)))
        await expectWhole()
        await rejection(app.rls.bypass(() => db.transaction().execute(copy)))
        await expectWhole()
      })

      for (const hook of ['onCreateConnection', 'onReserveConnection']) {
        const once = (misbehave) => {
          let calls = 0
          return { [hook]: async (connection) => calls++ === 0 && misbehave(connection) }
        }

        it(`loses no connection when ${hook} throws`, async () => {
          const failure = new Error('from the hook')
          const { db, expectWhole } = open({ config: once(() => Promise.reject(failure)) })
          expect(await rejection(asTenant(() => visibleTenants(db)))).to.equal(failure)
          await expectWhole()
        })

        it(`refuses a connection that ${hook} leaves inside a transaction`, async () => {
          const begin = (connection) => connection.executeQuery(CompiledQuery.raw('begin'))
          for (const misbehave of [begin, (connection) => void begin(connection)]) {
            const { db, expectWhole } = open({ config: once(misbehave) })
            expect((await rejection(asTenant(() => visibleTenants(db)))).code).to.equal(
              'RLS_CONNECTION_FAILED',
            )
            await expectWhole()
          }
        })
      }
    })
  }
})
