import { execFile } from 'node:child_process'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect } from 'chai'
import { sql } from 'kysely'
import { check } from '../../../lib/check/index.js'
import { migrate, RlsMigrationProvider } from '../../../lib/migration/index.js'
import { catalogSnapshot } from '../../support/catalog-snapshot.js'
import { runMigrator, tempFolder } from '../../support/migrate.js'
import { requirePgTools } from '../../support/pg-tools.js'
import { rejection } from '../../support/rejection.js'
import { runCli } from '../../support/run-cli.js'
import { type ScratchDatabase, scratchDatabase } from '../../support/scratch-database.js'
import { scratchProject } from '../../support/scratch-project.js'
import { type Declare, declared, filesOf, isolateNotes, NOTES, useProject } from '../project.js'

const run = promisify(execFile)

const MORE = `
  create extension citext;
  create schema billing;
  create type billing.plan as enum ('free', 'paid');
  create table billing.plans (plan billing.plan primary key, label citext, note text);
  insert into billing.plans values ('free', 'Free', E'it''s\\n\\\\restrict x;\\n-- rls:down'), ('paid', 'Paid', null);
  create table members (org_id integer, user_id integer);
  create table replies (id integer generated always as identity, note_id integer references notes);
  create function shout(text) returns text language sql begin atomic select upper($1); end`

const everything: Declare = (rls: any) => {
  rls.membership('members', { tenant: 'org_id', user: 'user_id', field: 'orgId' })
  const short = rls.function('is_short', {
    args: { body: 'text' },
    returns: 'boolean',
    body: ({ args }) => sql`select length(${args.body}) < 30`,
  })
  rls
    .table('notes')
    .isolateBy('org_id', 'orgId', { default: true })
    .restrictive('short', { using: (eb) => short({ body: eb.ref('body') }) })
    .columns({ update: ['body'] })
  rls.table('replies').isolateThrough('note_id', 'notes.id')
  rls.table('billing.plans').unprotected()
  rls.grant({ functions: ['shout(text)'] })
}

async function dumpOf(url: string, ...options: string[]) {
  const file = join(tempFolder(), 'dump.sql')
  await run('pg_dump', ['--file', file, ...options, url])
  return file
}

describe('squashing a history', () => {
  const project = useProject('owner', '', 'migrate()')
  let fresh: ScratchDatabase
  before(requirePgTools)
  beforeEach(async () => {
    fresh = await scratchDatabase('owner')
  })
  afterEach(() => fresh.drop())

  /** The new database has another owner, who may use the roles but did not create them. */
  async function shareRoles(...roles: string[]) {
    await fresh.admin(`grant ${roles} to ${fresh.role('owner')}`)
  }
  const comparable = async (database: ScratchDatabase) => {
    const { schemas, roles, ...rest } = await catalogSnapshot(database)
    const text = JSON.stringify(rest).replaceAll(database.role('owner'), 'owner')
    return JSON.parse(text, (key, value) => (key === 'grants' ? value.sort() : value))
  }
  const history = async (database: ScratchDatabase) =>
    (await database.query('select name from kysely_migration order by timestamp')).map(({ name }) => name)

  async function shortHistory() {
    const p = project()
    p.tableMigration(NOTES)
    await p.generate(isolateNotes)
    p.tableMigration('alter table notes add title text', 'alter table notes drop title')
    await p.latest()
    await shareRoles(p.app)
    return p
  }

  it('leaves a database that ran it alone, builds the same on a new one, and goes on in both', async () => {
    const p = project()
    const options = {
      bypass: { role: `${p.app}_admin`, by: 'policies' as const },
      readers: [`${p.app}_reader`],
    }
    p.tableMigration(NOTES)
    p.tableMigration(MORE)
    await p.generate(isolateNotes)
    await p.migrate(everything, options)
    await shareRoles(p.app, `${p.app}_admin`, `${p.app}_reader`)
    const before = await p.snapshot()

    const { name, replaced, rows } = await p.squash({ dump: await dumpOf(p.adminUrl, '--inserts') })
    expect([name, replaced.length, rows]).to.eql(['0004__rls', 4, 4])
    expect(Object.keys(filesOf(p.folder))).to.eql(['0004__rls.rls.sql', 'rls.lock.json'])
    expect((await p.generate(everything, options)).pending).to.equal(false)
    expect(await p.latest()).to.eql([])
    expect(await p.snapshot()).to.eql(before)

    const built = await p.migrateOn(fresh)
    expect([built.executed, built.warnings]).to.eql([[{ name, direction: 'up' }], []])
    expect(built.migrations.map((migration) => migration.name)).to.eql([name])
    expect(await fresh.query('table billing.plans')).to.eql(await p.query('table billing.plans'))

    p.tableMigration('create table later (id serial)', 'drop table later')
    await p.latest()
    await p.migrateOn(fresh)
    const [old, young] = [await comparable(p), await comparable(fresh)]
    old.functions = old.functions.filter((one) => !one.startsWith('kysely_rls_undo_'))
    expect(young).to.eql(old)
    expect(await history(fresh)).to.eql(await history(p))
    expect(
      await check({ db: fresh.kysely(), rls: declared(everything, { role: p.app, ...options }) }),
    ).to.eql([])
    const asTenant = `set role ${p.app}; set rls.org_id = 1; insert into notes (body) values ('new'); select id from notes`
    expect(await fresh.query(asTenant)).to.eql([{ id: 1 }, { id: 3 }])

    await p.down()
    expect((await rejection(p.down())).message).to.contain('baseline, which cannot be undone')
    expect(await p.snapshot()).to.eql(before)
  })

  it('builds a new database through the team’s own Migrator, even one step at a time', async () => {
    const p = await shortHistory()
    await p.squash({ dump: await dumpOf(p.adminUrl, '--column-inserts', '--no-owner') })
    const provider = new RlsMigrationProvider({
      rls: declared(isolateNotes, { role: p.app }),
      folder: p.folder,
    })
    for (const disableTransactions of [false, true, false])
      await runMigrator(fresh, { provider, disableTransactions }, 'migrateUp')
    expect(await comparable(fresh)).to.eql(await comparable(p))
    expect(await fresh.query("select obj_description('kysely_migration'::regclass) as mark")).to.eql([
      { mark: null },
    ])
  })

  it('does its whole job in psql, and can be squashed again', async () => {
    const p = await shortHistory()
    await p.squash({ dump: await dumpOf(p.adminUrl, '--inserts') })
    p.tableMigration('alter table notes add rank integer')
    await p.latest()
    const { path, replaced } = await p.squash({ dump: await dumpOf(p.adminUrl, '--inserts') })
    expect(replaced).to.eql(await history(p))
    expect(await p.latest()).to.eql([])
    await run('psql', ['-X', '-v', 'ON_ERROR_STOP=1', '-f', path, fresh.url])
    expect(await comparable(fresh)).to.eql(await comparable(p))
  })

  it('refuses a database that ran only a part of it, which the earlier files can still finish', async () => {
    const p = await shortHistory()
    const earlier = tempFolder()
    cpSync(p.folder, earlier, { recursive: true })
    for (const _ of [1, 2]) await p.migrateOn(fresh, { action: 'up' })
    await p.squash({ dump: await dumpOf(p.adminUrl, '--inserts') })
    expect((await rejection(p.migrateOn(fresh))).message).to.contain('but not 0003_tables')
    await p.migrateOn(fresh, { folder: earlier })
    expect((await p.migrateOn(fresh)).executed).to.eql([])
    expect(await comparable(fresh)).to.eql(await comparable(p))
  })

  it('needs no dump where another tool makes the tables', async () => {
    const p = project()
    for (const database of [p, fresh]) await database.query(NOTES)
    await p.generate((rls) => rls.table('notes').unprotected())
    await p.migrate(isolateNotes)
    await shareRoles(p.app)
    await p.squash()
    expect((await p.migrateOn(fresh, { action: 'up' })).executed).to.have.length(1)
    expect(await comparable(fresh)).to.eql(await comparable(p))
  })

  it('changes no file for a dump that is missing, cut short, stale or in another form', async () => {
    const p = await shortHistory()
    const files = filesOf(p.folder)
    const whole = await dumpOf(p.adminUrl, '--inserts')
    const cut = join(tempFolder(), 'cut.sql')
    writeFileSync(cut, readFileSync(whole, 'utf8').slice(0, -500))
    const dumps = [
      [undefined, 'only a dump can tell what 0001_tables does'],
      [`${whole}.absent`, 'does not exist'],
      [cut, 'is not a whole dump'],
      [await dumpOf(p.adminUrl), 'COPY data'],
      [await dumpOf(p.adminUrl, '--inserts', '--clean'), 'drops objects'],
      [await dumpOf(p.adminUrl, '--schema-only'), 'does not show that 0001_tables has run'],
    ]
    for (const [dump, reason] of dumps)
      expect((await rejection(p.squash({ dump }))).message).to.contain(reason)
    expect((await p.squash({ dump: whole, dryRun: true })).sql).to.contain('CREATE TABLE public.notes')
    p.tableMigration('select 1')
    expect((await rejection(p.squash({ dump: whole }))).message).to.contain('0004_tables has run')
    expect(filesOf(p.folder)).to.eql(files)
  })

  it('deletes the replaced files as a command, and refuses one that a merge puts before the baseline', async () => {
    const migration = (text: string) =>
      `import { sql } from 'kysely'\nexport const up = (db) => sql\`${text}\`.execute(db)`
    const role = fresh.role('app')
    const { cwd, write } = scratchProject({
      'package.json': '{}',
      'migrations/0001_notes.ts': migration(NOTES),
      'migrations/columns.ts': 'export const ID = "id"',
      'rls.config.ts': `
        import { createRls } from 'kysely-rls'
        const rls = createRls({ role: '${role}' }).withContext({ orgId: 'integer' })
        rls.table('notes').isolateBy('org_id', 'orgId')
        export default { rls, folder: 'migrations' }`,
    })
    const cli = (...argv: string[]) => runCli(argv, { cwd, env: { DATABASE_URL: fresh.url } })
    await cli('generate')
    await cli('migrate')
    const { code, stdout } = await cli('squash', '--dump', await dumpOf(fresh.adminUrl, '--inserts'))
    expect([code, stdout.split('\n')[0]]).to.eql([0, `Deleted ${join('migrations', '0001_notes.ts')}`])
    const folder = join(cwd, 'migrations')
    expect(Object.keys(filesOf(folder))).to.eql(['0002__rls.rls.sql', 'columns.ts', 'rls.lock.json'])
    expect((await cli('migrate', 'status', '--check')).code).to.equal(0)

    write('migrations/0001_tags.ts', migration('create table tags ()'))
    const error = await rejection(
      migrate({ db: fresh.kysely(), rls: declared(isolateNotes, { role }), folder }),
    )
    expect(error.message).to.contain('0001_tags sorts before the baseline 0002__rls')
  })
})
