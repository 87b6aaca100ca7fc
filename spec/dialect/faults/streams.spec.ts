import { setTimeout as delay } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import {
  collect,
  entries,
  insert,
  type Ledger,
  ledger,
  sleep,
  type Tables,
  tenantsOf,
  until,
  visibleTenants,
} from './ledger.js'
import { PG_STACKS, STACKS, stackOpener } from './stacks.js'

setFlagsFromString('--expose-gc')
const gc = runInNewContext('gc')

describe('a stream that does not reach its end', () => {
  let app: Ledger
  before(async () => {
    app = await ledger()
  })
  after(() => app.drop())
  const asTenant = (fn) => app.rls.run({ tenant: 1 }, fn)
  const failingAtFourth = (db) =>
    db.selectFrom(sql`generate_series(3, 0, -1)`.as('n')).select(sql`1 / n`.as('ratio'))

  /** Collects garbage until the only connection serves another caller. */
  async function reclaimed(db) {
    let served = false
    const next = app.rls.run({ tenant: 2 }, () => visibleTenants(db)).finally(() => (served = true))
    await until(() => gc() ?? served)
    expect(await next).to.deep.equal([2])
  }

  for (const name of STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      it('gives its connection back when the reader breaks off or throws', async () => {
        const { db, expectWhole } = open()
        await asTenant(async () => {
          for await (const _ of entries(db).stream(2)) break
          await expectWhole()
          await rejection(async () => {
            for await (const row of entries(db).stream(2)) throw row
          })
        })
        await expectWhole()
      })

      it("leaves the user's transaction usable when the reader breaks off", async () => {
        const { db, expectWhole } = open()
        await asTenant(() =>
          db.transaction().execute(async (trx) => {
            await app.rls.bypass(async () => {
              for await (const _ of entries(trx).stream(2)) break
            })
            expect(await visibleTenants(trx)).to.deep.equal([1])
            const cursors = await sql`select from pg_cursors where name <> ''`.execute(trx)
            expect(cursors.rows).to.have.length(0)
            await insert(trx, name, 1).execute()
          }),
        )
        expect(await app.stored(name)).to.equal(true)
        await expectWhole()
      })

      it("throws the server's error, whether at its start or midway", async () => {
        const { db, expectWhole } = open()
        const codeOf = async (work) => (await rejection(asTenant(work))).code
        expect(
          await codeOf(() =>
            collect(
              db
                .selectFrom('missing' as any)
                .selectAll()
                .stream(),
            ),
          ),
        ).to.equal('42P01')
        expect(await codeOf(() => collect(failingAtFourth(db).stream(1)))).to.equal('22012')
        const inTransaction = () => db.transaction().execute((trx) => collect(failingAtFourth(trx).stream(1)))
        expect(await codeOf(inTransaction)).to.equal('22012')
        await expectWhole()
      })

      it('keeps its scope when another tenant reads on', async () => {
        const { db } = open()
        const stream = entries(db).stream(1)
        const first: any = await asTenant(() => stream.next())
        const rest = await app.rls.run({ tenant: 2 }, () => collect(stream))
        expect(tenantsOf([first.value, ...rest])).to.deep.equal([1])
        expect(rest).to.have.length.of.at.least(4)
      })

      it('gives its connection back once it is dropped and collected', async () => {
        const { db, dialect, expectWhole } = open()
        await asTenant(() => entries(db).stream(1).next())
        await reclaimed(db)
        await entries(new Kysely<Tables>({ dialect: dialect.unscoped() }))
          .stream(1)
          .next()
        await reclaimed(db)
        await expectWhole()
      })

      it('rolls back the transaction in which it was dropped', async () => {
        const { db, expectWhole } = open()
        await asTenant(async () => {
          const trx = await db.startTransaction().execute()
          await insert(trx, `${name} dropped`, 1).execute()
          await entries(trx).stream(1).next()
        })
        await reclaimed(db)
        expect(await app.stored(`${name} dropped`)).to.equal(false)
        await expectWhole()
      })

      it('is left alone by the collector while somebody holds it', async () => {
        const { db } = open()
        const stream = app.rls.run({ tenant: 2 }, async () => {
          const rows = []
          for await (const row of entries(db).stream(2)) rows.push(row, gc(), await delay(1))
          return rows.filter(Boolean)
        })
        expect(await stream).to.have.length(5)
      })
    })
  }

  for (const name of PG_STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      for (const then of ['reads on', 'breaks off']) {
        it(`throws if the backend is killed between two reads and the reader ${then}`, async () => {
          const { db, expectWhole } = open()
          const stream = entries(db).stream(1)
          await asTenant(() => stream.next())
          await app.killSessions()
          expect(await rejection(then === 'reads on' ? collect(stream) : stream.return!())).to.be.an('error')
          await expectWhole()
        })
      }

      it('leaves no query_timeout running that would strike a later caller', async () => {
        const { db, pool, expectWhole } = open()
        await expectWhole()
        const client: any = await pool.connect()
        client.connectionParameters.query_timeout = 300
        client.release()
        await rejection(asTenant(() => collect(failingAtFourth(db).stream(1))))
        client.connectionParameters.query_timeout = 0
        const slowly = async (trx) => {
          await sleep(0.4).execute(trx)
          return visibleTenants(trx)
        }
        let syncs = 0
        client.connection.on('readyForQuery', () => syncs++)
        expect(await asTenant(() => db.transaction().execute(slowly))).to.deep.equal([1])
        // A wrapped dialect sends the scope in a trip of its own.
        expect(syncs).to.equal(name === 'wrapped pg' ? 6 : 3)
        await expectWhole()
      })

      it('never passes for complete when query_timeout strikes between two reads', async () => {
        const { db, pool, expectWhole } = open()
        await expectWhole()
        const client: any = await pool.connect()
        client.connectionParameters.query_timeout = 300
        client.release()
        const stream = entries(db).stream(1)
        const read = async () => {
          await stream.next()
          await delay(400)
          return 1 + (await collect(stream)).length
        }
        const outcome = await app.rls.run({ tenant: 2 }, read).catch((error) => error.message)
        expect(outcome).to.be.oneOf([5, 'Query read timeout'])
        await expectWhole()
      })
    })
  }
})
