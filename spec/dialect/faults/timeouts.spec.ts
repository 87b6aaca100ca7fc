import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { collect, entries, insert, type Ledger, ledger, until, visibleTenants } from './ledger.js'
import { PG_STACKS, STACKS, stackOpener } from './stacks.js'

describe('timeouts and a failing BEGIN', () => {
  let app: Ledger
  before(async () => {
    app = await ledger()
  })
  after(() => app.drop())

  /** Each waits for as long as `whileBlocked` holds the lock. */
  const WORK = {
    'a statement': (db) => visibleTenants(db),
    'a DO block': (db) => sql`do $$ begin perform from entries; end $$`.execute(db),
    'a transaction': (db) => db.transaction().execute(visibleTenants),
    'a stream': (db) => collect(entries(db).stream()),
  }

  async function whileBlocked<T>(work: () => Promise<T>) {
    const blocker = await app.pool({ max: 1, idleTimeoutMillis: 1 }).connect()
    await blocker.query('begin; lock entries')
    return work().finally(() => blocker.query('rollback').finally(() => blocker.release()))
  }

  for (const name of STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      for (const [what, work] of Object.entries(WORK)) {
        it(`keeps the connection when statement_timeout ends ${what}`, async () => {
          let sockets = 0
          const { db, expectWhole } = open({ onSocket: () => sockets++ })
          await expectWhole()
          const error = await app.rls.run({ tenant: 1 }, async () => {
            await sql`set statement_timeout = 100`.execute(db)
            const error = await whileBlocked(() => rejection(work(db)))
            await sql`reset statement_timeout`.execute(db)
            return error
          })
          expect(error.code).to.equal('57014')
          await expectWhole()
          expect(sockets).to.equal(1)
        })
      }

      it('gives the connection back when BEGIN is refused', async () => {
        const { db, expectWhole } = open()
        const seen = await app.rls.run({ tenant: 1 }, () =>
          db.connection().execute(async (connection) => {
            expect((await rejection(sql`begin nonsense`.execute(connection))).code).to.equal('42601')
            return visibleTenants(connection)
          }),
        )
        expect(seen).to.deep.equal([1])
        const unknown = db.transaction().setIsolationLevel('snapshot')
        await rejection(app.rls.run({ tenant: 1 }, () => unknown.execute(visibleTenants)))
        await expectWhole()
      })

      it('ends the transaction when BEGIN succeeds and the role cannot be set', async () => {
        const { db, expectWhole } = open()
        await expectWhole()
        await app.admin(`alter role ${app.role('user')} rename to ${app.role('gone')}`)
        try {
          for (const work of Object.values(WORK)) {
            expect((await rejection(app.rls.run({ tenant: 1 }, () => work(db)))).code).to.equal('22023')
          }
        } finally {
          await app.admin(`alter role ${app.role('gone')} rename to ${app.role('user')}`)
        }
        await expectWhole()
      })
    })
  }

  for (const name of PG_STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      for (const [what, work] of Object.entries(WORK)) {
        it(`lends no busy connection after query_timeout ends ${what}`, async () => {
          const { db, pool, expectWhole } = open()
          await expectWhole()
          const client: any = await pool.connect()
          client.release()
          await whileBlocked(async () => {
            client.connectionParameters.query_timeout = 50
            const error = await rejection(app.rls.run({ tenant: 1 }, () => work(db)))
            expect(error.message).to.match(/Query read timeout|discarded/)
            expect(pool.idleCount).to.equal(0)
            client.connectionParameters.query_timeout = 0
          })
          await expectWhole()
        })
      }

      it('fails a transaction that idle_in_transaction_session_timeout has ended', async () => {
        const { db, expectWhole } = open()
        const work = async (trx) => {
          await insert(trx, name, 1).execute()
          const { rows } = await sql<any>`
            select pg_backend_pid() as pid, set_config('idle_in_transaction_session_timeout', '1', true)`.execute(
            trx,
          )
          await until(
            async () =>
              !(await app.admin('select from pg_stat_activity where pid = $1', [rows[0].pid])).length,
          )
        }
        await rejection(app.rls.run({ tenant: 1 }, () => db.transaction().execute(work)))
        expect(await app.stored(name)).to.equal(false)
        await expectWhole()
      })

      it('stays whole when a caller gives up waiting for the pool', async () => {
        const { db, pool, expectWhole } = open()
        const trx = await app.rls.bypass(() => db.startTransaction().execute())
        pool.options.connectionTimeoutMillis = 1
        const error = await rejection(app.rls.run({ tenant: 1 }, () => visibleTenants(db)))
        pool.options.connectionTimeoutMillis = 0
        expect(error.message).to.include('timeout exceeded')
        await trx.commit().execute()
        await expectWhole()
      })
    })
  }
})
