import { execFileSync, spawnSync } from 'node:child_process'
import { expect } from 'chai'
import { CamelCasePlugin, Kysely, PostgresDialect, sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { check } from '../../lib/inspect/index.js'
import { catalogSnapshot } from '../support/catalog-snapshot.js'
import { migrateTo } from '../support/migrate.js'
import { rejection } from '../support/rejection.js'
import { LOGINS, scratchDatabase } from '../support/scratch-database.js'
import { skip } from '../support/skip.js'
import { sampleApp } from './sample-app.js'

for (const login of LOGINS) {
  describe(`check, as ${login}`, () => {
    let app: Awaited<ReturnType<typeof sampleApp>>
    before(async () => {
      app = await sampleApp(login)
    })
    after(() => app.scratch.drop())

    it('is clean right after a migration, and reports its progress to the end', async () => {
      const seen: any[] = []
      expect(await check({ ...app, onProgress: (progress) => seen.push(progress) })).to.deep.equal([])
      expect(seen.at(-1).done).to.equal(seen.at(-1).total).and.be.above(5)
    })

    it('leaves nothing in the catalog or on its connection', async () => {
      const pool = app.scratch.pool({ max: 1 })
      const state = async () => [
        await catalogSnapshot(app.scratch),
        (await pool.query("select name, setting from pg_settings where name !~ '^plpgsql'")).rows,
        await app.scratch.query(`select (select count(*) from pg_class) as relations,
          (select count(*) from pg_proc) as functions, (select count(*) from pg_namespace) as schemas`),
      ]
      const before = await state()
      await check({ rls: app.rls, db: new Kysely({ dialect: new PostgresDialect({ pool }) }) })
      expect(await state()).to.deep.equal(before)
    })

    it('asks for no lock that a write, or even a read, would wait for', async () => {
      const client = await app.scratch.pool().connect()
      try {
        // EXCLUSIVE conflicts with every lock but that of a plain select.
        await client.query('begin; lock notes, members, countries, "Bill ing"."Line""s" in exclusive mode')
        expect(await check(app)).to.deep.equal([])
      } finally {
        await client.query('rollback')
        client.release()
      }
    })

    it('is clean after pg_dump and a restore', async function () {
      const found = Number(/(\d+)\./.exec(`${spawnSync('pg_dump', ['--version']).stdout}`)?.[1] ?? 0)
      if (found < app.scratch.version) skip(this, `needs pg_dump ${app.scratch.version} or later on the PATH`)
      const copy = await scratchDatabase()
      try {
        const input = execFileSync('pg_dump', ['--dbname', app.scratch.adminUrl])
        const known = `${input}`.replace(/^SET transaction_timeout.*$/m, '')
        execFileSync('psql', ['-X', '-v', 'ON_ERROR_STOP=1', '--dbname', copy.url], { input: known })
        expect(await check({ db: copy.kysely(), rls: app.rls })).to.deep.equal([])
      } finally {
        await copy.drop()
      }
    })

    it('is clean after each policy is made again from its printed form, as a restore does', async () => {
      const printed = () =>
        app.scratch.query(`set search_path = '';
          select format('alter policy %I on %I.%I', policyname, schemaname, tablename)
            || coalesce(' using (' || qual || ')', '') || coalesce(' with check (' || with_check || ')', '') as ddl
          from pg_policies order by 1`)
      const before = await printed()
      await app.scratch.query(`set search_path = ''; ${before.map(({ ddl }) => ddl).join(';')}`)
      expect(await printed(), 'the texts have changed').not.to.deep.equal(before)
      expect(await check(app)).to.deep.equal([])
    })
  })
}

describe('check', () => {
  let app: Awaited<ReturnType<typeof sampleApp>>
  before(async () => {
    app = await sampleApp('owner')
  })
  after(() => app.scratch.drop())

  it('tells a login which privilege it lacks, and needs none on the tables', async () => {
    const { scratch, rls } = app
    const ci = await scratch.createLogin('ci')
    await scratch.admin(`alter role ${ci.name} set default_transaction_read_only = on`)
    const db = scratch.kysely(ci.url)
    await scratch.query(`revoke temporary on database ${scratch.name} from public`)
    expect(await rejection(check({ db, rls })))
      .to.include({ code: 'RLS_PRIVILEGE_MISSING' })
      .and.have.property('message')
      .that.contains('TEMPORARY')

    await scratch.query(`grant temporary on database ${scratch.name} to ${ci.name}`)
    expect(await rejection(check({ db, rls })))
      .to.include({ code: 'RLS_PRIVILEGE_MISSING' })
      .and.have.property('message')
      .that.contains('permission denied for schema Bill ing')

    await scratch.query(`grant usage on schema "Bill ing" to ${ci.name}`)
    expect(await check({ db, rls })).to.deep.equal([])
  })

  it("sees the caller's uncommitted changes, and leaves its transaction open", async () => {
    const trx = await app.db.startTransaction().execute()
    try {
      await sql`alter policy logic on notes using (true)`.execute(trx)
      expect((await check({ db: trx, rls: app.rls })).map(({ rule }) => rule)).to.deep.equal([
        'policy-differs',
      ])
      await sql`alter policy logic on notes using ((a or b) and c)`.execute(trx)
      expect(await check({ db: trx, rls: app.rls })).to.deep.equal([])
    } finally {
      await trx.rollback().execute()
    }
  })

  it('says why it cannot run in a read-only transaction', async () => {
    const readOnly = app.db.transaction().setAccessMode('read only')
    const error = await rejection(readOnly.execute((db) => check({ db, rls: app.rls })))
    expect(error.code).to.equal('RLS_UNSUPPORTED')
  })

  it('is clean for camel case, another schema and the bypass setting', async () => {
    const scratch = await scratchDatabase('owner')
    try {
      await scratch.query('create schema my_app; create table my_app.line_items (org_id uuid)')
      const plugins = [new CamelCasePlugin()]
      const rls = createRls<any>({ role: scratch.role('app'), schema: 'myApp', bypass: 'setting', plugins })
      rls.withContext({ orgId: 'uuid' }).table('lineItems').isolateBy('orgId', 'orgId', { default: true })
      await migrateTo(scratch, rls)
      expect(await check({ db: scratch.kysely().withPlugin(plugins[0]), rls })).to.deep.equal([])
    } finally {
      await scratch.drop()
    }
  })
})
