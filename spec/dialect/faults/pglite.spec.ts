import { expect } from 'chai'
import * as kysely from 'kysely'
import { rejection } from '../../support/rejection.js'
import { skip } from '../../support/skip.js'
import { DRIVERS, type Fixture } from '../drivers.js'
import { collect, entries, insert, ledgerRls, ledgerSchema, tenantsOf, visibleTenants } from './ledger.js'

const { sql } = kysely

describe("callers on PGlite's one session", () => {
  let fixture: Fixture
  let rls: ReturnType<typeof ledgerRls>
  before(async () => {
    fixture = await DRIVERS.find(({ name }) => name === 'PGlite')!.open()
    rls = ledgerRls(fixture.role)
    await fixture.admin(ledgerSchema(rls))
  })
  after(() => fixture.close())
  afterEach(async () => {
    const state = `select current_user = session_user as login, current_setting('rls.tenant') as tenant`
    expect(await fixture.admin(state)).to.deep.equal([{ login: true, tenant: '' }])
  })

  const WAYS = [
    visibleTenants,
    (db) => db.transaction().execute((trx) => visibleTenants(trx).then(() => visibleTenants(trx))),
    async (db) => tenantsOf(await collect<any>(entries(db).stream(2))),
    (db) => rejection(sql`select 1 / 0`.execute(db)).then(() => visibleTenants(db)),
  ]
  const tenants = Array.from({ length: 24 }, (_, at) => 1 + (at % 3))
  const crowd = (dbFor) =>
    Promise.all(tenants.map((tenant, at) => rls.run({ tenant }, () => WAYS[at % WAYS.length](dbFor(tenant)))))
  const expected = tenants.map((tenant) => [tenant])

  it('take turns on one Kysely', async () => {
    const { db } = fixture.connect(rls)
    expect(await crowd(() => db)).to.deep.equal(expected)
  })

  it('take turns on a Kysely each', async () => {
    const { dialect } = fixture.connect(rls)
    const bound = (tenant) => new kysely.Kysely({ dialect: dialect.withContext({ tenant }) })
    expect(await crowd(bound)).to.deep.equal(expected)
  })

  it('take turns on a dialect each', async () => {
    const dbs = [1, 2, 3].map(() => fixture.connect(rls).db)
    await Promise.all(dbs.map((db) => sql`select 1`.execute(db)))
    expect(await crowd((tenant) => dbs[tenant - 1])).to.deep.equal(expected)
  })

  for (const failed of [false, true]) {
    it(`leave ${failed ? 'a failed' : 'an open'} transaction alone when another dialect starts up`, async () => {
      const trx = await rls.run({ tenant: 1 }, () => fixture.connect(rls).db.startTransaction().execute())
      const saved = await trx.savepoint('here').execute()
      if (failed) await rejection(sql`select 1 / 0`.execute(trx))
      const other = fixture.connect(rls).db
      const read = () => rls.run({ tenant: 2 }, () => visibleTenants(other))
      const first = read().catch((error) => error.code)
      await new Promise((resolve) => setTimeout(resolve, 50))
      await saved.rollbackToSavepoint('here').execute()
      expect(await rls.run({ tenant: 1 }, () => visibleTenants(trx))).to.deep.equal([1])
      await trx.commit().execute()
      expect(await first).to.be.deep.oneOf(failed ? [[2], '25P02'] : [[2]])
      expect(await read()).to.deep.equal([2])
    })
  }

  it("are safe from other code's COMMIT", async function () {
    if (!('PGliteDialect' in kysely)) skip(this, "only Kysely 0.29's driver can lock PGlite")
    const { db } = fixture.connect(rls)
    let intruder
    const work = async (trx) => {
      intruder = fixture.admin('commit')
      await new Promise((resolve) => setTimeout(resolve, 50))
      return visibleTenants(trx)
    }
    expect(await rls.run({ tenant: 1 }, () => db.transaction().execute(work))).to.deep.equal([1])
    await intruder
  })

  it("do not lose a write to another's rollback", async () => {
    const { db } = fixture.connect(rls)
    const undone = (trx) =>
      insert(trx, 'undone', 1)
        .execute()
        .then(() => Promise.reject(new Error('undo')))
    await Promise.all([
      rejection(rls.run({ tenant: 1 }, () => db.transaction().execute(undone))),
      rls.run({ tenant: 2 }, () => insert(db, 'kept', 2).execute()),
    ])
    expect(await fixture.admin("select id from entries where id in ('undone', 'kept')")).to.deep.equal([
      { id: 'kept' },
    ])
  })

  it('hear of a deferred constraint that fails at the hidden commit', async () => {
    const { db } = fixture.connect(rls)
    await rls.run({ tenant: 1 }, async () => {
      await insert(db, 'first', 1, 'code').execute()
      expect((await rejection(insert(db, 'second', 1, 'code').execute())).code).to.equal('23505')
      expect(await visibleTenants(db)).to.deep.equal([1])
    })
  })
})
