import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../../lib/index.js'
import { audit } from '../../../lib/inspect/audit/index.js'
import { rls as exampleRls } from '../../../migrations-example/rls.js'
import { setUpExample } from '../../../migrations-example/scratch/set-up-example.js'
import { migrateTo } from '../../support/migrate.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { serverUrl } from '../../support/server.js'

const TABLES = `
  create table orgs (id uuid primary key, name text);
  create table countries (code text primary key);
  create table invoices (id serial primary key, org_id uuid references orgs, country text references countries on delete cascade);
  create table notes (id serial primary key, author_id int, team_id int, locked bool);
  create table members (org_id uuid, team_id int, user_id int, primary key (org_id, team_id, user_id));
  create table tasks (id serial primary key, org_id uuid, team_id int, author_id int);
  create table reports (id serial primary key, org_id uuid, author_id int);
  create table posts (id serial primary key, author_id int);
  create table items (id serial primary key, owner_id int);
  create table clients (id serial primary key, seller name);
  create table events (org_id uuid, year int) partition by list (year);
  create table events_2030 partition of events for values in (2030);
  create view all_invoices as table invoices;
  create index on invoices (org_id); create index on notes (author_id); create index on notes (team_id);
  create index on tasks (org_id); create index on reports (org_id); create index on items (owner_id);
  create index on clients (seller); create index on events (org_id)`

function soundRegistry(options: object, version: number) {
  const rls = createRls<any>(options).withContext({
    orgId: 'uuid',
    userId: 'integer',
    teams: { type: 'integer[]', optional: true },
  })
  const mine = (eb, ctx) => eb('author_id', '=', ctx.userId)
  rls.table('orgs').isolateBy('id', 'orgId', { allow: 'select' })
  rls.table('countries').unprotected()
  rls.table('invoices').isolateBy('org_id', 'orgId', { default: true })
  rls.table('events').isolateBy('org_id', 'orgId')
  rls.table('members').isolateBy('org_id', 'orgId', { allow: 'select' })
  rls
    .table('notes')
    .permissive('author', { for: ['select', 'update'], using: mine })
    .permissive('team', { for: 'select', using: (eb, ctx) => eb('team_id', '=', eb.fn.any(ctx.teams)) })
    .restrictive('unlocked', { for: 'update', using: (eb) => eb('locked', '=', false) })
  rls
    .table('tasks')
    .isolateBy('org_id', 'orgId', { allow: 'none' })
    .permissive('team', {
      using: (eb, ctx) =>
        eb(
          'team_id',
          'in',
          eb.selectFrom('members').select('members.team_id').where('members.user_id', '=', ctx.userId),
        ),
    })
    .restrictive('chosen', {
      using: (eb, ctx) => eb.or([eb(ctx.teams, 'is', null), eb('team_id', '=', eb.fn.any(ctx.teams))]),
    })
  rls
    .table('reports')
    .isolateBy('org_id', 'orgId', { allow: 'insert' })
    .permissive('author', { for: 'select', using: mine })
  rls
    .table('posts')
    .permissive('anyone', { for: 'select', using: () => sql<boolean>`true` })
    .permissive('author', { using: mine })
  rls
    .table('items')
    .permissive('own', { for: ['select', 'update'], using: (eb, ctx) => eb('owner_id', '=', ctx.userId) })
    .permissive('above', { for: 'select', using: (eb, ctx) => eb('owner_id', '>', ctx.userId) })
    .permissive('up_to', { using: (eb, ctx) => eb('owner_id', '<=', ctx.userId) })
  rls.table('clients').permissive('own', { using: () => sql<boolean>`seller = current_user` })
  if (version >= 15) rls.view('all_invoices')
  return rls
}

describe('audit of what the library generates', () => {
  let db
  afterEach(() => db?.drop())

  async function migrated(login, options: () => object, tables = TABLES) {
    db = await scratchDatabase(login)
    await db.query(tables)
    const rls = soundRegistry(options(), db.version)
    await migrateTo(db, rls)
    return { db: db.kysely(), rls }
  }
  const messages = async (options) =>
    (await audit(options)).findings.map(({ rule, object }) => `${rule} ${object}`)

  it('finds nothing with a bypass role, and sees a grant made afterwards', async () => {
    const options = await migrated('superuser', () => ({
      role: db.role('app'),
      bypass: { role: db.role('admin') },
    }))
    expect(await messages(options)).to.deep.equal([])
    expect(await messages({ db: options.db, roles: [db.role('app')] })).to.deep.equal([])

    await db.query(`grant select on events_2030 to ${db.role('app')}`)
    expect(await messages(options)).to.deep.equal(['partition-exposed public.events_2030'])
  })

  it("passes over the declared bypass role of the app's login, and no other", async () => {
    const options = await migrated('superuser', () => ({
      role: db.role('app'),
      bypass: { role: db.role('admin') },
    }))
    const { name } = await db.createLogin('login', `noinherit in role ${db.role('app')}, ${db.role('admin')}`)
    expect(await messages({ ...options, roles: [name] })).to.deep.equal([])
    expect(await messages({ db: options.db, roles: [name] })).to.deep.equal([`role-bypasses-rls ${name}`])
  })

  it("warns only of the OR with `bypass: 'setting'`", async () => {
    const { findings } = await audit(
      await migrated('owner', () => ({ role: db.role('app'), bypass: 'setting' })),
    )
    expect([...new Set(findings.map(({ rule, severity }) => `${severity} ${rule}`))]).to.deep.equal([
      'warning or-defeats-index',
    ])
    expect(findings[0].fix).to.contain('bypass: { role }')
  })

  it('finds no error where the owner is the app, given no partition or cascade for it to use', async () => {
    const tables = TABLES.replace(/create table events_2030.*/, '').replace('on delete cascade', '')
    const options = await migrated('owner', () => ({}), tables)
    await db.admin(`alter role ${db.role('owner')} nocreaterole`)
    expect((await audit(options)).roles).to.deep.equal([db.role('owner')])
    expect(await messages(options)).to.deep.equal([`no-full-backup ${db.name}`])
  })

  it('finds nothing in migrations-example, not even a warning', async () => {
    const example = await setUpExample(await serverUrl())
    try {
      const { findings, roles } = await audit({ db: example.owner, rls: exampleRls })
      expect(roles).to.deep.equal(['tracker_user'])
      expect(findings).to.deep.equal([])
    } finally {
      await example.drop()
    }
  })
})
