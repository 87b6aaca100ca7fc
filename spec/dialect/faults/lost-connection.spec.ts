import type { Socket } from 'node:net'
import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { collect, entries, insert, type Ledger, ledger, tenantsOf, visibleTenants } from './ledger.js'
import { PG_STACKS, STACKS, stackOpener } from './stacks.js'

type Fault = (socket: Socket, send: () => void) => unknown

/** Lets a number of writes through, and hands the next to a fault. */
function tripwire() {
  let armed: { left: number; fault: Fault } | undefined
  const wire = {
    sprung: undefined as Promise<unknown> | undefined,
    arm(left: number, fault: Fault) {
      armed = { left, fault }
      wire.sprung = undefined
    },
    disarm() {
      armed = undefined
    },
    onSocket(socket: any) {
      for (const method of ['_write', '_writev']) {
        const write = socket[method].bind(socket)
        socket[method] = (...args) => {
          if (!armed || armed.left-- > 0) return write(...args)
          const { fault } = armed
          armed = undefined
          wire.sprung = Promise.resolve(fault(socket, () => write(...args)))
        }
      }
    },
  }
  return wire
}

describe('a connection that is lost', () => {
  let app: Ledger
  let written = 0
  before(async () => {
    app = await ledger()
  })
  after(() => app.drop())

  const FAULTS: Record<string, Fault> = {
    'the socket is cut before a message': (socket) => socket.destroy(),
    'the socket is cut before an answer': (socket, send) => {
      socket.removeAllListeners('data').once('data', () => socket.destroy())
      send()
    },
    'the backend is killed': (_, send) => app.killSessions().then(send),
  }

  /** Each writes one entry, and gives the tenants of the rows that it read. */
  const WORK = {
    'a statement': async (db, id) => tenantsOf(await insert(db, id, 1).returningAll().execute()),
    'a DO block': async (db, id) => {
      await sql
        .raw(`do $$ begin insert into entries select '${id}', max(tenant) from entries; end $$`)
        .execute(db)
      return tenantsOf(await app.admin('select tenant from entries where id = $1', [id]))
    },
    'a transaction with a savepoint and a stream': (db, id) =>
      db.transaction().execute(async (trx) => {
        await insert(trx, id, 1).execute()
        await sql`savepoint here`.execute(trx)
        await app.rls.run({ tenant: 2 }, () => visibleTenants(trx))
        await sql`rollback to here`.execute(trx)
        return tenantsOf(await collect(entries(trx).stream(100)))
      }),
  }

  for (const name of STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      for (const [when, fault] of Object.entries(FAULTS)) {
        for (const [what, work] of Object.entries(WORK)) {
          it(`fails ${what} and keeps the pool whole, wherever ${when}`, async () => {
            const wire = tripwire()
            const { db, expectWhole } = open({ onSocket: wire.onSocket })
            await expectWhole()
            for (let writes = 0; ; writes++) {
              const id = `entry ${++written}`
              wire.arm(writes, fault)
              const outcome = await app.rls.run({ tenant: 1 }, () => work(db, id)).catch((error) => error)
              wire.disarm()
              if (!wire.sprung) {
                expect(outcome).to.deep.equal([1])
                expect(await app.stored(id)).to.equal(true)
                expect(writes).to.be.above(0)
                return
              }
              await wire.sprung
              expect(outcome, `after ${writes} writes`).to.be.an('error')
              // Only a lost answer leaves the caller in doubt.
              if (!when.includes('answer')) expect(await app.stored(id)).to.equal(false)
              await expectWhole()
            }
          })
        }
      }
    })
  }

  for (const name of PG_STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      it('recovers wherever the very first use is cut', async () => {
        for (let writes = 0; ; writes++) {
          const wire = tripwire()
          const { db, expectWhole } = open({ onSocket: wire.onSocket })
          wire.arm(writes, FAULTS['the socket is cut before an answer'])
          const outcome = await app.rls.run({ tenant: 1 }, () => visibleTenants(db)).catch((error) => error)
          wire.disarm()
          if (!(outcome instanceof Error)) expect(outcome).to.deep.equal([1])
          await expectWhole()
          if (!wire.sprung) return expect(writes).to.be.above(2)
        }
      })

      it('fails a transaction whose backend is killed between two statements', async () => {
        const { db, expectWhole } = open()
        const work = async (trx) => {
          await insert(trx, name, 1).execute()
          await app.killSessions()
          await rejection(visibleTenants(trx))
        }
        await rejection(app.rls.run({ tenant: 1 }, () => db.transaction().execute(work)))
        expect(await app.stored(name)).to.equal(false)
        await expectWhole()
      })

      it('serves the callers that waited for a connection which was killed', async () => {
        const { db, expectWhole } = open()
        let waiting
        const holder = () => {
          waiting = [1, 2, 3].map((tenant) => app.rls.run({ tenant }, () => visibleTenants(db)))
          return app.killSessions()
        }
        await rejection(app.rls.bypass(() => db.transaction().execute(holder)))
        expect(await Promise.all(waiting)).to.deep.equal([[1], [2], [3]])
        await expectWhole()
      })
    })
  }
})
