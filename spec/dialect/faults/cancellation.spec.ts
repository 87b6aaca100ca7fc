import { expect } from 'chai'
import * as kysely from 'kysely'
import { rejection } from '../../support/rejection.js'
import { skip } from '../../support/skip.js'
import { collect, entries, insert, type Ledger, ledger, until, visibleTenants } from './ledger.js'
import { PG_STACKS, stackOpener } from './stacks.js'

const { sql } = kysely
const STRATEGIES = ['ignore query', 'cancel query', 'kill session']

describe('an abort signal', () => {
  let app: Ledger
  const { error: printError } = console
  before(async function () {
    if (!('PGliteDialect' in kysely)) skip(this, 'Kysely takes one from 0.29')
    app = await ledger()
    // Kysely prints how each abandoned query ends.
    console.error = () => {}
  })
  after(async () => {
    console.error = printError
    await app?.drop()
  })

  const reason = new Error('no longer wanted')
  const asTenant = (fn) => app.rls.run({ tenant: 1 }, fn)
  const WAITING = `select query_start::text from pg_stat_activity
    where datname = current_database() and wait_event_type = 'Lock'`
  const waitingSince = async () => (await app.admin(WAITING))[0]?.query_start

  /** Aborts `work` while the server has it waiting for a lock, which then goes if `ignored`. */
  async function abortMidway(work: (signal: AbortSignal) => Promise<unknown>, ignored: boolean) {
    const blocker = await app.pool({ max: 1, idleTimeoutMillis: 1 }).connect()
    await blocker.query('begin; lock entries')
    const controller = new AbortController()
    const outcome = rejection(asTenant(() => work(controller.signal)))
    try {
      await until(waitingSince)
      const since = await waitingSince()
      controller.abort(reason)
      if (!ignored) await until(async () => (await waitingSince()) !== since)
    } finally {
      await blocker.query('rollback')
      blocker.release()
    }
    return outcome
  }

  for (const name of PG_STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      for (const strategy of STRATEGIES) {
        const ignored = strategy === 'ignore query'
        const write = (db, id, signal) =>
          (insert(db, id, 1) as any).execute({ signal, inflightQueryAbortStrategy: strategy })

        it(`ends a statement by "${strategy}"`, async () => {
          const { db, expectWhole } = open()
          const id = `${name} ${strategy}`
          expect(await abortMidway((signal) => write(db, id, signal), ignored)).to.equal(reason)
          await expectWhole()
          expect(await app.stored(id)).to.equal(ignored)
        })

        it(`ends a statement in a transaction by "${strategy}"`, async () => {
          const { db, expectWhole } = open()
          const id = `${name} ${strategy} in a transaction`
          const error = await abortMidway(
            (signal) => db.transaction().execute((trx) => write(trx, id, signal)),
            ignored,
          )
          // A rollback on a killed session fails with an error of its own.
          if (strategy !== 'kill session') expect(error).to.equal(reason)
          await expectWhole()
          expect(await app.stored(id)).to.equal(false)
        })

        if (ignored) continue
        it(`signals as the login by "${strategy}" where it has to borrow from the pool`, async () => {
          const { db, pool, expectWhole } = open({ max: 2 })
          // Kysely asks the pool for its class of client once, and the pool only to make one.
          const clients = await Promise.all([pool.connect(), pool.connect()])
          for (const client of clients) client.release()
          const { Client } = pool as any
          Object.assign(pool, { Client: undefined })
          await asTenant(() => Promise.all([visibleTenants(db), visibleTenants(db)]))
          Object.assign(pool, { Client })
          expect(await abortMidway((signal) => write(db, 'borrowed', signal), false)).to.equal(reason)
          await expectWhole()
          expect(await app.stored('borrowed')).to.equal(false)
        })
      }

      it('scopes the rest of a transaction that recovers from a cancelled statement', async () => {
        const { db, expectWhole } = open()
        const work = (signal) =>
          db.transaction().execute(async (trx) => {
            await sql`savepoint here`.execute(trx)
            const options = { signal, inflightQueryAbortStrategy: 'cancel query' }
            await rejection(app.rls.bypass(() => (entries(trx) as any).execute(options)))
            await sql`rollback to here`.execute(trx)
            throw await visibleTenants(trx)
          })
        expect(await abortMidway(work, false)).to.deep.equal([1])
        await expectWhole()
      })

      it('runs nothing for a caller that gave up while it waited for the pool', async () => {
        const { db, pool, expectWhole } = open()
        const trx = await app.rls.bypass(() => db.startTransaction().execute())
        const controller = new AbortController()
        const outcome = rejection(
          asTenant(() => (insert(db, 'unwanted', 1) as any).execute({ signal: controller.signal })),
        )
        await until(() => pool.waitingCount)
        controller.abort(reason)
        expect(await outcome).to.equal(reason)
        await trx.commit().execute()
        await expectWhole()
        expect(await app.stored('unwanted')).to.equal(false)
      })

      for (const [where, within] of Object.entries({
        'on its own': (db, work) => work(db),
        'in a transaction': (db, work) => db.transaction().execute(work),
      })) {
        it(`ends a stream ${where}, during a read or between two`, async () => {
          const { db, expectWhole } = open()
          const stream = (on, signal) => (entries(on) as any).stream({ chunkSize: 1, signal })
          expect(
            await abortMidway((signal) => within(db, (on) => collect(stream(on, signal))), true),
          ).to.equal(reason)
          await expectWhole()
          const controller = new AbortController()
          const read = async (on) => {
            for await (const _ of stream(on, controller.signal)) controller.abort(reason)
          }
          expect(await rejection(asTenant(() => within(db, read)))).to.equal(reason)
          await expectWhole()
        })
      }

      it('raises no unhandled rejection when the commit of an aborted stream fails', async () => {
        const { db, expectWhole } = open()
        const twins = ['one', 'other'].map((id) => ({ id, tenant: 1, code: 'twin' }))
        const query: any = db.insertInto('entries').values(twins).returningAll()
        expect(await abortMidway((signal) => collect(query.stream({ chunkSize: 1, signal })), true)).to.equal(
          reason,
        )
        await expectWhole()
        expect(await app.stored('one')).to.equal(false)
      })
    })
  }
})
