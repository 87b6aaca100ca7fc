import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { collect, entries, insert, type Ledger, ledger, until, visibleTenants } from './ledger.js'
import { type Stack, stackOpener } from './stacks.js'

// postgres.js gives a dead connection's place to the next caller, and the old handle then leads there.
describe('a reserved connection of postgres.js that outlives its session', () => {
  let app: Ledger
  before(async () => {
    app = await ledger()
  })
  after(() => app.drop())
  const open = stackOpener('postgres.js', () => app)
  const as = (tenant, fn) => app.rls.run({ tenant }, fn)

  function openWatched() {
    let closed = false
    const stack = open({ onSocket: (socket) => socket.once('close', () => (closed = true)) })
    /** Kills the session, and has tenant 2 begin a transaction in its place. */
    async function succeed() {
      await app.killSessions()
      await until(() => closed)
      const successor: any = await as(2, () => stack.db.startTransaction().execute())
      await as(2, () => insert(successor, 'uncommitted', 2).execute())
      return successor
    }
    return { stack, succeed }
  }

  async function expectUndisturbed(successor, { db, expectWhole }: Stack) {
    let served = false
    const third = as(3, () => visibleTenants(db)).finally(() => (served = true))
    expect(await as(2, () => visibleTenants(successor))).to.deep.equal([2])
    expect(await as(2, () => entries(successor).where('id', '=', 'uncommitted').execute())).to.have.length(1)
    expect(served, 'a third caller got the same session').to.equal(false)
    await successor.rollback().execute()
    expect(await third).to.deep.equal([3])
    expect(await app.stored('uncommitted')).to.equal(false)
    await expectWhole()
  }

  for (const [what, next] of Object.entries({
    'a statement': visibleTenants,
    'a bypass': (trx) => app.rls.bypass(() => visibleTenants(trx)),
    'a stream': (trx) => collect(entries(trx).stream()),
    'its COMMIT': async () => {},
    'its ROLLBACK': () => Promise.reject(new Error('undo')),
  })) {
    it(`keeps ${what} out of the next caller's transaction`, async () => {
      const { stack, succeed } = openWatched()
      let successor
      const work = async (trx) => {
        expect(await visibleTenants(trx)).to.deep.equal([1])
        successor = await succeed()
        return next(trx)
      }
      const error = await rejection(as(1, () => stack.db.transaction().execute(work)))
      expect(error.code).to.equal('RLS_CONNECTION_FAILED')
      await expectUndisturbed(successor, stack)
    })
  }

  it("does not release the next caller's session at the end of a connection block", async () => {
    const { stack, succeed } = openWatched()
    await expectUndisturbed(await stack.db.connection().execute(succeed), stack)
  })

  const rows = sql`select 'streamed ' || n, 1 from generate_series(1, 5) n`
  for (const [what, query] of Object.entries({
    read: entries,
    write: (db) => db.insertInto('entries').columns(['id', 'tenant']).expression(rows).returningAll(),
  })) {
    for (const then of ['reads on', 'breaks off']) {
      it(`fails a streamed ${what} whose reader ${then}`, async () => {
        const { stack, succeed } = openWatched()
        const stream = query(stack.db).stream(1)
        await as(1, () => stream.next())
        const successor = await succeed()
        const error = await rejection(then === 'reads on' ? collect(stream) : stream.return())
        expect(error.code).to.equal('RLS_CONNECTION_FAILED')
        await expectUndisturbed(successor, stack)
      })
    }
  }

  it('lets a live transaction wait between statements, even a failed one, and take no snapshot', async () => {
    const { db, expectWhole } = open()
    await as(1, () =>
      db.transaction().execute(async (trx) => {
        for (const text of [
          'set transaction isolation level serializable',
          'savepoint s',
          'oops',
          'rollback to s',
        ]) {
          await new Promise(setImmediate)
          await (text === 'oops' ? rejection(sql.raw(text).execute(trx)) : sql.raw(text).execute(trx))
        }
        expect(await visibleTenants(trx)).to.deep.equal([1])
      }),
    )
    await expectWhole()
  })

  it('keeps the connection after an error of the client that is no loss', async () => {
    const { db, expectWhole } = open()
    const error = await rejection(as(1, () => sql`select ${undefined}`.execute(db)))
    expect(error.code).to.equal('UNDEFINED_VALUE')
    await expectWhole()
  })
})
