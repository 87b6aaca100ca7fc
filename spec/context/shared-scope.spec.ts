import { createRequire } from 'node:module'
import { join } from 'node:path'
import { expect } from 'chai'
import { buildSync } from 'esbuild'
import { Kysely, sql } from 'kysely'
import { createRls, RlsDialect } from '../../lib/index.js'
import { ROOT } from '../../scripts/checkout.js'
import { migrateTo, tempFolder } from '../support/migrate.js'
import { rejection } from '../support/rejection.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

const FIELDS = { orgId: 'integer', userId: 'integer' }
// Each value is also a valid value of the other field, so a mix-up would show the other tenant's note.
const ONE = { orgId: 1, userId: 2 }
const TWO = { orgId: 2, userId: 1 }

/** The package once more, as CommonJS, with no module in common with the one that is imported above. */
function secondPackage() {
  const outfile = join(tempFolder(), 'kysely-rls.cjs')
  buildSync({ entryPoints: [join(ROOT, 'lib/index.ts')], bundle: true, platform: 'node', outfile })
  return createRequire(import.meta.url)(outfile)
}

describe('copies of a registry', () => {
  let database: ScratchDatabase
  let pool, commonJs

  function copy(options: object, fields: any = FIELDS, create = createRls) {
    const roles = { role: database.role('app'), bypass: { role: database.role('admin') } }
    const rls: any = create<any>({ ...roles, ...options }).withContext(fields)
    rls.table('notes').isolateBy('org_id', 'orgId')
    return rls
  }
  const connect = (rls) => new Kysely<any>({ dialect: new RlsDialect({ pool, rls }) })
  const built = async (db) => (await db.selectFrom('notes').select('id').execute()).map(({ id }) => id)
  const raw = async (db) => (await sql<any>`select id from notes`.execute(db)).rows.map(({ id }) => id)

  before(async () => {
    database = await scratchDatabase()
    await database.query(`
      create table notes (id integer primary key, org_id integer not null);
      insert into notes values (10, 1), (20, 2)`)
    await migrateTo(database, copy({}))
    pool = database.pool()
    commonJs = secondPackage()
  })
  after(() => database.drop())

  describe('with one id', () => {
    const id = 'shop'

    it('share run(), bypass() and current(), also between two copies of the package', async () => {
      for (const create of [createRls, commonJs.createRls]) {
        const pair = [copy({ id }), copy({ id }, FIELDS, create)]
        for (const [entered, other] of [pair, pair.toReversed()]) {
          const db = connect(other)
          const both = [ONE, TWO].map((context) =>
            entered.run(context, () => Promise.all([built(db), raw(db)])),
          )
          expect((await Promise.all(both)).flat()).to.eql([[10], [10], [20], [20]])
          expect(await entered.run(null, () => built(db))).to.eql([])
          expect(await entered.bypass(() => built(db))).to.eql([10, 20])
          expect(await entered.bypass(() => other.run(TWO, () => built(db)))).to.eql([20])
          expect(await entered.run(ONE, () => other.bypass(() => other.current()))).to.eql(ONE)
          expect((await rejection(built(db))).code).to.equal('RLS_CONTEXT_MISSING')
        }
      }
    })

    it('keep each value under its own setting when the fields are in another order', async () => {
      const first = copy({ id })
      const reordered = copy({ id }, { userId: 'integer', orgId: 'integer' })
      const db = connect(first)
      const settings = sql`select current_setting('rls.org_id') as org, current_setting('rls.user_id') as usr`
      expect((await reordered.run(ONE, () => settings.execute(db))).rows).to.eql([{ org: '1', usr: '2' }])
      expect(await reordered.run(ONE, () => db.transaction().execute(built))).to.eql([10])
      expect(await reordered.run(ONE, () => first.bypass(() => built(db)))).to.eql([10, 20])
      expect(await first.run(TWO, () => built(connect(reordered)))).to.eql([20])
    })

    const changes = {
      added: [{ team: { type: 'text', optional: true }, ...FIELDS }, ONE, '"team"'],
      removed: [{ orgId: 'integer' }, { orgId: 1 }, '"userId"'],
      renamed: [{ orgId: 'integer', memberId: 'integer' }, { orgId: 1, memberId: 2 }, '"memberId"'],
      retyped: [{ ...FIELDS, userId: 'bigint' }, ONE, '"userId"'],
      'made optional': [{ ...FIELDS, userId: { type: 'integer', optional: true } }, ONE, '"userId"'],
      'given another setting': [{ ...FIELDS, userId: { type: 'integer', setting: 'a.b' } }, ONE, '"userId"'],
    }
    for (const [change, [fields, context, named]] of Object.entries(changes)) {
      it(`refuse each other's context when a field is ${change}`, async () => {
        const [first, changed] = [copy({ id }), copy({ id }, fields)]
        const db = connect(first)
        const insert = (db) => db.insertInto('notes').values({ id: 11, org_id: 1 }).execute()
        for (const work of [
          built,
          raw,
          insert,
          (db) => db.transaction().execute(insert),
          () => first.current(),
        ]) {
          const error = await rejection(changed.run(context, () => work(db)))
          expect(error.code).to.equal('RLS_CONTEXT_INVALID')
          expect(error.message).to.include('"shop"').and.include(named).and.include('restart')
        }
        expect((await rejection(first.run(ONE, () => raw(connect(changed))))).message).to.include(named)
        expect(pool.idleCount).to.equal(pool.totalCount)
        expect(await first.run(ONE, () => built(db))).to.eql([10])
        expect(await changed.run(context, () => built(connect(changed)))).to.eql([10])
      })
    }

    it('notice a field that is added after they first met', async () => {
      const [first, second] = [copy({ id }), copy({ id })]
      const db = connect(first)
      expect(await second.run(ONE, () => built(db))).to.eql([10])
      first.withContext({ team: 'text' })
      expect((await rejection(second.run(ONE, () => built(db)))).message).to.include('"team"')
    })

    it('leave a bound dialect to its own context, however they differ', async () => {
      const dialect = new RlsDialect<any, any>({ pool, rls: copy({ id }) }).withContext(TWO)
      const changed = copy({ id }, { orgId: 'integer' })
      expect(await changed.run({ orgId: 1 }, () => built(new Kysely({ dialect })))).to.eql([20])
    })

    it('refuse a bypass that only one of them has', async () => {
      const db = connect(copy({ id, bypass: undefined }))
      expect((await rejection(copy({ id }).bypass(() => raw(db)))).message).to.include('`bypass`')
    })
  })

  describe('without an id', () => {
    it('name the cause and the fix, for built and raw statements', async () => {
      const db = connect(copy({}))
      const fragment = (db) => db.selectFrom(sql`public . "notes"`.as('n')).selectAll().execute()
      for (const twin of [copy({}), copy({}, FIELDS, commonJs.createRls)]) {
        for (const work of [built, raw, fragment, (db) => db.transaction().execute(raw)]) {
          for (const attempt of [() => twin.run(ONE, () => work(db)), () => twin.bypass(() => work(db))]) {
            const error = await rejection(attempt)
            expect(error.code).to.equal('RLS_CONTEXT_MISSING')
            expect(error.message).to.include('another copy').and.include('createRls({ id')
          }
        }
      }
    })

    it('still run what needs no context', async () => {
      const [first, twin] = [copy({}), copy({})]
      const db = connect(first)
      const harmless = sql`select 'notes' as word -- notes`
      expect((await twin.run(ONE, () => harmless.execute(db))).rows).to.eql([{ word: 'notes' }])
      expect(await twin.run(null, () => raw(db))).to.eql([])
      expect(await twin.run(ONE, () => first.run(TWO, () => raw(db)))).to.eql([20])
      expect(await raw(db)).to.eql([])
      expect((await rejection(built(db))).message).not.to.include('another copy')
    })
  })

  it('are told from other registries, which share nothing and cause no error', async () => {
    const otherTables = createRls<any>({ role: database.role('app') }).withContext(FIELDS as any)
    otherTables.table('invoices').isolateBy('org_id', 'orgId' as never)
    const pairs = [
      [copy({ id: 'a' }), copy({ id: 'b' })],
      [copy({ id: 'a' }), copy({})],
      [copy({}), copy({ id: 'a' })],
      [copy({}), copy({ role: 'someone_else' })],
      [copy({}), copy({}, { ...FIELDS, userId: 'bigint' })],
      [copy({}), otherTables],
    ]
    for (const [ours, theirs] of pairs) {
      const db = connect(ours)
      await theirs.run(ONE, async () => {
        expect(ours.current()).to.equal(undefined)
        expect(await raw(db)).to.eql([])
        expect((await rejection(built(db))).message)
          .to.include('rls.run')
          .and.not.include('another copy')
        expect(await ours.run(TWO, () => built(db))).to.eql([20])
      })
    }
  })

  it('need an id that is a string with something in it', async () => {
    for (const id of ['', ' \n', 7, null, {}, Symbol('shop')]) {
      const error = await rejection(copy({ id }).run(ONE, () => {}))
      expect(error.code).to.equal('RLS_POLICY_INVALID')
      expect(error.message).to.include('`id` must be a string')
    }
  })
})
