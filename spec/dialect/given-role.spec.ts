import { expect } from 'chai'
import { CompiledQuery, Kysely, PostgresDialect, sql } from 'kysely'
import { createRls, RlsDialect } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { PG } from './drivers.js'
import { ids, ONE } from './notes.js'

describe('a role that the pool gives its connections, when the registry names none', () => {
  let fixture, rls, reader

  before(async () => {
    fixture = await PG.open('superuser')
    reader = fixture.role('reader')
    await fixture.query(`
      create table notes (id integer, org_id integer);
      insert into notes values (1, 1), (2, 2);
      create role ${reader};
      grant select on notes to ${reader}`)
    rls = createRls<any>({ bypass: { role: fixture.role('admin') } }).withContext({ orgId: 'integer' })
    rls.table('notes').isolateBy('org_id', 'orgId')
    await fixture.migrate(rls, fixture.role('admin'))
  })
  after(() => fixture.close())

  const pool = (config = {}) => fixture.database.pool({ max: 1, ...config })
  const setRole = async (connection) =>
    void (await connection.executeQuery(CompiledQuery.raw(`set role ${reader}`)))
  const WAYS = {
    'a connection option': () => ({ pool: pool({ options: `-c role=${reader}` }) }),
    onCreateConnection: () => ({ pool: pool(), onCreateConnection: setRole }),
    onReserveConnection: () => ({ pool: pool(), onReserveConnection: setRole }),
    "the pool's connect event": () => ({
      pool: pool().on('connect', (client) => client.query(`set role ${reader}`)),
    }),
  }

  for (const [way, config] of Object.entries(WAYS)) {
    for (const wrapped of [false, true]) {
      it(`stays in force if it comes from ${way}${wrapped ? ', wrapped' : ''}`, async () => {
        const dialect = new RlsDialect(
          wrapped ? { dialect: new PostgresDialect(config()), rls } : { ...config(), rls },
        )
        const db = new Kysely<any>({ dialect })
        const write = async (on) =>
          (await rejection(on.insertInto('notes').values({ id: 3, org_id: 1 }).execute())).code
        await rls.run(ONE, async () => {
          expect(await ids(db)).to.deep.equal([1])
          expect(await write(db)).to.equal('42501')
          const trx = await db.startTransaction().execute()
          expect(await rls.bypass(() => ids(trx))).to.deep.equal([1, 2])
          expect((await sql`select current_user as role`.execute(trx)).rows).to.deep.equal([{ role: reader }])
          expect(await write(trx)).to.equal('42501')
          await trx.rollback().execute()
        })
      })
    }
  }

  it('is not one that an earlier borrower left on the connection', async () => {
    const other = fixture.role('other')
    await fixture.admin(`create role ${other}`)
    const shared = pool({ options: `-c role=${reader}` })
    const { db } = fixture.connect(rls, { pool: shared, onReserveConnection: async () => {} })
    for (const _use of ['first', 'later']) {
      await shared.query(`set role ${other}`)
      expect((await sql`select current_user as role`.execute(db)).rows).to.deep.equal([{ role: reader }])
    }
  })

  it('costs no connection when two dialects share the pool', async () => {
    const shared = pool({ options: `-c role=${reader}` })
    const [first, second] = [1, 2].map(() => fixture.connect(rls, { pool: shared }).db)
    const pids = new Set()
    for (const db of [first, second, first])
      pids.add((await sql<any>`select pg_backend_pid() as pid`.execute(db)).rows[0].pid)
    expect(pids.size).to.equal(1)
  })

  it('is checked like any other', async () => {
    const exempt = fixture.role('exempt')
    await fixture.admin(`create role ${exempt} bypassrls`)
    const { db } = fixture.connect(rls, { pool: pool({ options: `-c role=${exempt}` }) })
    expect((await rejection(rls.run(ONE, () => ids(db)))).message).to.include(`"${exempt}" has BYPASSRLS`)
  })
})
