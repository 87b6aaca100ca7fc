import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'chai'
import { sql } from 'kysely'
import pg from 'pg'
import { rejection } from '../../support/rejection.js'
import { WRAPPERS, type Wrapper, wrap } from '../wrappers.js'
import { collect, entries, insert, type Ledger, ledger, tenantsOf, visibleTenants } from './ledger.js'
import { stackOpener } from './stacks.js'

const MORE: Record<string, Wrapper> = {
  'makes a Query of its own': (send, text, values) =>
    new Promise((resolve, reject) =>
      send(new pg.Query(text, values, (error, result) => (error ? reject(error) : resolve(result)))),
    ),
  'prepares it under a name': (send, text, values) => send({ text, values, name: text.slice(-60) }),
  'sends a statement of its own right behind it': (send, text, values) => {
    const answer = send(text, values)
    send('select 1').catch(() => {})
    return answer
  },
  'puts another statement into its text': (send, text, values) =>
    values.length > 0 || !text.startsWith('select')
      ? send(text, values)
      : send(`reset role; ${text}`).then((results) => results.at(-1)),
  'runs a read twice': (send, text, values) =>
    text.startsWith('select') ? send(text, values).then(() => send(text, values)) : send(text, values),
}

// The login is a superuser, so a statement that lost its scope would see and change every tenant's rows.
describe('a wrapper that appears on a connection in use', () => {
  let app: Ledger
  before(async () => {
    app = await ledger()
  })
  after(() => app.drop())
  const as = (tenant, fn) => app.rls.run({ tenant }, fn)

  for (const name of ['pg', 'pg with prepare'] as const) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      /** A pool of one connection that has been used, and is wrapped while `state.wrapper` is set. */
      async function used() {
        const stack = open()
        for (let run = 0; run < 4; run++) await stack.expectWhole()
        const state: { wrapper?: Wrapper } = {}
        const client = await stack.pool.connect()
        wrap(client, () => state.wrapper)
        client.release()
        return { ...stack, state }
      }

      for (const [does, wrapper] of Object.entries({ ...WRAPPERS, ...MORE })) {
        it(`leaves every statement its scope if it ${does}`, async () => {
          const { db, state, expectWhole } = await used()
          const id = `${name} ${does}`
          const work = async (on) => {
            expect(await visibleTenants(on)).to.deep.equal([2])
            const touched = on.updateTable('entries').set({ code: null }).returning('tenant')
            expect(tenantsOf(await touched.execute())).to.deep.equal([2])
            expect(tenantsOf(await collect(entries(on).stream(2)))).to.deep.equal([2])
            await sql`do $$ begin assert (select count(distinct tenant) from entries) = 1; end $$`.execute(on)
          }
          for (state.wrapper of [wrapper, undefined, wrapper]) {
            await as(2, async () => {
              await work(db)
              await db.transaction().execute(work)
              await db.transaction().execute(async () => {})
              expect((await rejection(insert(db, id, 1).execute())).code).to.equal('42501')
              await rejection(
                db.transaction().execute((trx) =>
                  insert(trx, id, 2)
                    .execute()
                    .then(() => Promise.reject(new Error())),
                ),
              )
            })
          }
          expect(await app.stored(id)).to.equal(false)
          state.wrapper = undefined
          await expectWhole()
        })
      }

      it("refuses an answer from a cache, which may be another tenant's", async () => {
        const { db, state, expectWhole } = await used()
        const cache = new Map()
        state.wrapper = (send, text, values) =>
          cache.get(text) ?? cache.set(text, send(text, values)).get(text)
        expect(await as(1, () => visibleTenants(db))).to.deep.equal([1])
        expect((await rejection(as(2, () => visibleTenants(db)))).code).to.equal('RLS_UNSUPPORTED')
        await expectWhole()
      })

      for (const inTransaction of [false, true]) {
        it(`never runs a statement that it gave up on and sends afterwards${inTransaction ? ', in a transaction' : ''}`, async () => {
          const { db, state, expectWhole } = await used()
          let sendLate
          state.wrapper = (send, text, values) => {
            state.wrapper = undefined
            sendLate = () => send(text, values)
            return sleep(1).then(() => Promise.reject(new Error('too slow')))
          }
          const work = async (on) => {
            expect((await rejection(as(2, () => insert(on, 'late', 1).execute()))).message).to.equal(
              'too slow',
            )
            await rejection(sendLate())
          }
          await (inTransaction ? rejection(db.transaction().execute(work)) : work(db))
          expect(await app.stored('late')).to.equal(false)
          await expectWhole()
        })
      }

      it('names the cause when a cursor is replaced by a copy', async () => {
        const { db, pool, expectWhole } = open()
        await expectWhole()
        const client: any = await pool.connect()
        const send = client.query.bind(client)
        client.query = (query, values) => send(query.read ? { text: query.text } : query, values)
        client.release()
        const error = await rejection(as(2, () => collect(entries(db).stream())))
        expect(error.message).to.include('cursor by a copy')
        await expectWhole()
      })

      it('refuses a client that shows a connection and sends its statements elsewhere', async () => {
        const { db, pool } = open()
        const elsewhere = app.pool()
        pool.on('connect', (client) =>
          wrap(client, () => (_send, text, values) => elsewhere.query(text, values)),
        )
        expect((await rejection(as(2, () => insert(db, 'rerouted', 1).execute()))).code).to.equal(
          'RLS_UNSUPPORTED',
        )
        expect(await app.stored('rerouted')).to.equal(false)
      })
    })
  }
})
