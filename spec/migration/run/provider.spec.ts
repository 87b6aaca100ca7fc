import { existsSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { generate, migrate, RlsMigrationProvider } from '../../../lib/migration/index.js'
import { adoptState } from '../../../lib/migration/plan/adopt-state.js'
import { registryOf } from '../../../lib/policy/registry.js'
import { migrateTo, runMigrator } from '../../support/migrate.js'
import { rejection } from '../../support/rejection.js'
import { declared, isolateNotes, NOTES, useProject } from '../project.js'

const CREATE_NOTES = `
  import { type Kysely, sql } from 'kysely'
  import { Table } from './names.js'
  export async function up(db: Kysely<unknown>): Promise<void> { await sql.raw(\`${NOTES}\`).execute(db) }
  export const down = (db: Kysely<unknown>) => db.schema.dropTable(Table.Notes).execute()`

describe('a migrations folder', () => {
  const project = useProject('owner', '')
  const write = (file: string, text: string | Buffer) => writeFileSync(join(project().folder, file), text)
  const writeTables = () => {
    write('names.mjs', "export const NAME = 'notes'")
    write(
      '0001_notes.mjs',
      `
      import { NAME } from './names.mjs'
      export default {
        up: (db) => db.schema.createTable(NAME).addColumn('org_id', 'integer').execute(),
        down: (db) => db.schema.dropTable(NAME).execute(),
      }`,
    )
  }
  const options = (declare = isolateNotes) => ({
    rls: declared(declare, { role: project().app }),
    folder: project().folder,
  })

  describe('under RlsMigrationProvider', () => {
    it('loads TypeScript with no set-up, in any encoding', async () => {
      const p = project()
      write('names.ts', "export enum Table { Notes = 'notes' }")
      write('0001_notes.ts', Buffer.from(`\ufeff${CREATE_NOTES}`, 'utf16le'))
      const provider = new RlsMigrationProvider({ ...options(), generate: true })
      expect(await runMigrator(p, { provider })).to.eql(['0001_notes', '0002__rls'])
      expect(await p.asOrg(2, 'select body from notes')).to.eql(['theirs'])
    })

    it('throws RLS_MIGRATION_PENDING, and writes nothing, unless it may generate', async () => {
      const error = await rejection(new RlsMigrationProvider(options()).getMigrations())
      expect(error.code).to.equal('RLS_MIGRATION_PENDING')
      expect(error.message).to.include('public.notes').and.include('kysely-rls generate')
      expect(existsSync(join(project().folder, 'rls.lock.json'))).to.equal(false)
    })

    it('names a migration that does not load, and one whose name is taken', async () => {
      await generate(options())
      const provider = new RlsMigrationProvider(options())
      write('0001__rls.mjs', 'export const up = () => {}')
      expect((await rejection(provider.getMigrations())).message).to.include(
        'has the name of a table migration',
      )
      write('0002_broken.mjs', 'export const = ')
      const error = await rejection(provider.getMigrations())
      expect(error.code).to.equal('RLS_MIGRATION_INVALID')
      expect(error.message).to.include('0002_broken.mjs')
    })

    it('refuses bad options at once', async () => {
      for (const bad of [
        { rls: {} },
        { folder: undefined },
        { generate: 'false' },
        { lockTimeout: '5s' },
        { genrate: true },
      ]) {
        const error = await rejection(() => new RlsMigrationProvider({ ...options(), ...bad } as any))
        expect(error.code).to.equal('RLS_ARGUMENT_INVALID')
      }
    })

    it('runs what a reviewer added to a file, but not a commit midway', async () => {
      const p = project()
      writeTables()
      const { path, sql } = await generate(options())
      writeFileSync(path!, sql!.replace('-- public.notes', 'commit;\n$&'))
      expect((await rejection(migrateTo(p, options().rls, p.folder))).message).to.include(
        'could leave a table open',
      )
      const edited = sql!
        .replace('-- public.notes', 'create table extra ();\n$&')
        .replace('-- commit;', '-- drop table extra;\n$&')
      writeFileSync(path!, edited)
      await migrateTo(p, options().rls, p.folder)
      expect((await p.snapshot()).relations).to.have.keys('extra', 'notes')
      await migrate({ ...options(), db: p.kysely(), action: 'down' })
      expect((await p.snapshot()).relations).to.have.keys('notes')
    })
  })

  describe('under migrate', () => {
    const run = (action?: any, declare = isolateNotes) =>
      migrate({ ...options(declare), db: project().kysely(), action })
    const statuses = ({ migrations }) =>
      migrations.map(({ name, kind, status }) => `${name} ${kind} ${status}`)
    beforeEach(async () => {
      writeTables()
      await generate(options())
    })

    it('goes up a step, to the latest and down, and tells the status without a change', async () => {
      expect(statuses(await run('status'))).to.eql(['0001_notes table pending', '0002__rls policy pending'])
      expect(await project().query("select from pg_tables where schemaname = 'public'")).to.eql([])
      expect((await run('up')).executed).to.eql([{ name: '0001_notes', direction: 'up' }])
      expect((await run()).executed).to.eql([{ name: '0002__rls', direction: 'up' }])
      expect((await run('latest')).executed).to.eql([])
      const down = await run('down')
      expect(down.executed).to.eql([{ name: '0002__rls', direction: 'down' }])
      expect(statuses(down)).to.eql(['0001_notes table applied', '0002__rls policy pending'])
      expect(down.migrations[0]!.executedAt).to.be.instanceOf(Date)
    })

    it('will not go up while the registry is ahead, but goes down whatever the lock says', async () => {
      await run()
      const changed = (rls) => rls.table('notes')
      expect((await rejection(run('latest', changed))).code).to.equal('RLS_MIGRATION_PENDING')
      expect([(await run('status', changed)).registryAhead, (await run('status')).registryAhead]).to.eql([
        true,
        false,
      ])
      write('rls.lock.json', '<<<<<<< HEAD')
      expect((await run('down', changed)).executed).to.have.length(1)
    })

    it('reports a migration that ran but has no file', async () => {
      await run()
      rmSync(join(project().folder, '0001_notes.mjs'))
      expect(statuses(await run('status'))).to.include('0001_notes table missing')
      expect((await rejection(run())).message).to.include('0001_notes is missing')
    })

    it('throws for a failing step, with nothing applied, and for a step with no `down`', async () => {
      write('0003_fails.mjs', "export const up = (db) => db.selectFrom('absent').selectAll().execute()")
      const error = await rejection(run())
      expect([error.code, error.cause.code]).to.eql(['RLS_MIGRATION_FAILED', '42P01'])
      expect(error.message).to.include('0003_fails')
      expect(statuses(await run('status')).join()).not.to.include('applied')

      rmSync(join(project().folder, '0003_fails.mjs'))
      write('0003_one_way.mjs', 'export const up = async () => {}')
      await run()
      expect((await rejection(run('down'))).message).to.include('0003_one_way exports no `down`')
    })

    it('tells how to mend a policy migration that comes before its table', async () => {
      rmSync(join(project().folder, '0001_notes.mjs'))
      expect((await rejection(run())).message)
        .to.include('public.notes')
        .and.include('has to sort before')
    })

    it('passes options to the Migrator, and refuses an unknown action', async () => {
      const migrator = { migrationTableSchema: 'history', migrationTableName: 'Steps' }
      const result = await migrate({ ...options(), db: project().kysely(), migrator })
      expect(statuses(result)).to.eql(['0001_notes table applied', '0002__rls policy applied'])
      expect(await project().query('table history."Steps"')).to.have.length(2)
      expect((await rejection(run('sideways'))).code).to.equal('RLS_ARGUMENT_INVALID')
    })
  })

  it('can start from a state that a database already has, and serves a new database too', async () => {
    const p = project()
    await p.query(NOTES)
    const rls = declared(isolateNotes)
    const { state } = registryOf(rls).compiled()
    await adoptState({ folder: p.folder, state })
    expect((await generate({ rls, folder: p.folder })).pending).to.equal(false)
    expect((await rejection(adoptState({ folder: p.folder, state }))).message).to.include('history already')

    await migrateTo(p, rls, p.folder)
    const live = await p.snapshot()
    expect(live.policies).to.have.length(2)
    await p.query('delete from kysely_migration')
    await migrateTo(p, rls, p.folder)
    expect((await p.snapshot()).policies).to.eql(live.policies)
    await migrate({ db: p.kysely(), rls, folder: p.folder, action: 'down' })
    expect(await p.snapshot()).to.eql(live)
  })
})
