import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { Migrator } from '../support/migrate.js'
import { rejection } from '../support/rejection.js'
import { skip } from '../support/skip.js'
import { PG } from './drivers.js'
import { ids, ONE, streamedIds } from './notes.js'

describe('the role guard', () => {
  let fixture

  const registry = (options = {}, tableOptions = {}) => {
    const rls = createRls<any>(options).withContext({ orgId: 'integer' })
    rls.table('notes', tableOptions).isolateBy('org_id', 'orgId')
    return rls
  }
  const connect = (rls, url = fixture.database.url) =>
    fixture.connect(rls, { pool: fixture.database.pool({ connectionString: url }) }).db
  const refusal = async (rls, url?) => {
    const db = connect(rls, url)
    const ways = [
      ids,
      (db) => db.transaction().execute(ids),
      (db) => streamedIds(db.selectFrom('notes').selectAll().stream()),
      (db) => sql`table notes`.execute(db),
    ]
    const errors: any[] = []
    for (const way of ways) errors.push(await rejection(rls.run(ONE, () => way(db))))
    expect(errors.map((error) => error.code)).to.deep.equal(ways.map(() => 'RLS_ROLE_UNSAFE'))
    return errors[0].message
  }
  const visible = (rls, url?) => rls.run(ONE, () => ids(connect(rls, url)))

  beforeEach(async () => {
    fixture = await PG.open('owner')
    await fixture.query(
      'create table notes (id integer, org_id integer); insert into notes values (1, 1), (2, 2)',
    )
  })
  afterEach(() => fixture.close())

  it('refuses a superuser or BYPASSRLS login, unless statements run as an ordinary role', async () => {
    const role = fixture.role('app')
    await fixture.migrate(registry({ role }))
    const exempt = await fixture.database.createLogin('exempt', `bypassrls in role ${role}`)
    expect(await refusal(registry(), fixture.database.adminUrl))
      .to.include('is a superuser')
      .and.include('createRls')
    expect(await refusal(registry(), exempt.url)).to.include('has BYPASSRLS')
    expect(await refusal(registry({ role: exempt.name }), fixture.database.adminUrl)).to.include(
      'has BYPASSRLS',
    )
    for (const url of [fixture.database.adminUrl, exempt.url])
      expect(await visible(registry({ role }), url)).to.deep.equal([1])
  })

  it('refuses a superuser where the policies are all hand-written', async () => {
    await fixture.query('alter table notes enable row level security')
    expect(
      await refusal(createRls().withContext({ orgId: 'integer' }), fixture.database.adminUrl),
    ).to.include('superuser')
  })

  it('lets a superuser through only for as long as no table has RLS', async () => {
    const rls = createRls().withContext({ orgId: 'integer' })
    const db = connect(rls, fixture.database.adminUrl)
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
    await fixture.query('alter table notes enable row level security')
    expect((await rejection(rls.run(ONE, () => ids(db)))).code).to.equal('RLS_ROLE_UNSAFE')
  })

  it("refuses an unforced table's owner, and whoever inherits from it", async () => {
    await fixture.migrate(registry({}, { force: false }))
    const heir = await fixture.database.createLogin('heir', `in role ${fixture.role('owner')}`)
    expect(await refusal(registry())).to.include('owner of public.notes')
    expect(await refusal(registry(), heir.url)).to.include('owner of public.notes')
    await fixture.migrate(registry())
    expect(await visible(registry())).to.deep.equal([1])
  })

  it('returns to the login role from another that was left on the session, even with no `role`', async () => {
    const admin = fixture.role('admin')
    const rls = registry({ bypass: { role: admin } })
    await fixture.migrate(rls, admin)
    const { db, dialect } = fixture.connect(rls, { max: 1 })
    await sql`set role ${sql.id(admin)}`.execute(new Kysely({ dialect: dialect.unscoped() }))
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1])
  })

  it('refuses a table whose RLS is off, until it is migrated', async () => {
    const rls = registry({ role: fixture.role('app') })
    const db = connect(rls)
    expect(await refusal(rls))
      .to.include('public.notes')
      .and.include('migrate')
    await rejection(rls.run(ONE, () => ids(db)))
    await fixture.migrate(rls)
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1])
  })

  it('refuses a declared view that does not obey policies yet', async function () {
    if (fixture.database.version < 15) skip(this, 'security_invoker needs PostgreSQL 15')
    const rls = registry()
    await fixture.migrate(rls)
    await fixture.query('create view recent as select * from notes')
    rls.view('recent')
    expect(await refusal(rls)).to.include('public.recent')
    await fixture.migrate(rls)
    expect(await visible(rls)).to.deep.equal([1])
  })

  it('checks a table that is declared, or made, after the first statement', async () => {
    const rls = registry()
    await fixture.migrate(rls)
    const db = connect(rls)
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1])
    rls.table('later')
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1])
    await fixture.query('create table later (id integer)')
    expect((await rejection(rls.run(ONE, () => sql`table later`.execute(db)))).code).to.equal(
      'RLS_ROLE_UNSAFE',
    )
  })

  it('checks again after a minute', async () => {
    const rls = registry({ role: fixture.role('app') })
    await fixture.migrate(rls)
    const db = connect(rls)
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1])
    await fixture.admin(`alter role ${fixture.role('app')} bypassrls`)
    const later = performance.now() + 60_001
    performance.now = () => later
    try {
      expect((await rejection(rls.run(ONE, () => ids(db)))).code).to.equal('RLS_ROLE_UNSAFE')
    } finally {
      delete (performance as any).now
    }
  })

  it('says what to grant to a login that cannot switch to the role', async () => {
    const rls = registry({ role: fixture.role('app') })
    await fixture.migrate(rls)
    const web = await fixture.database.createLogin('web')
    const error = await rejection(visible(rls, web.url))
    expect(error.code).to.equal('RLS_PRIVILEGE_MISSING')
    await fixture.admin(/grant .*;/.exec(error.message)![0])
    expect(await visible(rls, web.url)).to.deep.equal([1])
  })

  it('refuses a bypass that would miss rows', async () => {
    const admin = fixture.role('admin')
    const rls = registry({ bypass: { role: admin } })
    await fixture.migrate(rls, admin)
    await fixture.admin(`alter role ${admin} nobypassrls`)
    const error = await rejection(rls.bypass(() => ids(connect(rls))))
    expect(error.code).to.equal('RLS_BYPASS_UNCONFIGURED')
    await fixture.admin(/alter role .*;/.exec(error.message)![0])
    expect(await rls.bypass(() => ids(connect(rls)))).to.deep.equal([1, 2])
  })

  it('sends the Migrator to unscoped(), before and after the first migration', async () => {
    const rls = registry({ role: fixture.role('app') })
    const attempt = async (options = {}) => {
      const migrator = new Migrator({
        db: connect(rls),
        provider: { getMigrations: async () => ({}) },
        ...options,
      })
      return ((await migrator.migrateToLatest()).error as Error).message
    }
    expect(await attempt()).to.include('unscoped()')
    await fixture.migrate(rls)
    expect(await attempt()).to.include('unscoped()')
    expect(await attempt({ migrationTableName: 'history' })).to.include('unscoped()')
  })
})
