import { readdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { runCli } from '../../support/run-cli.js'
import { type ScratchDatabase, scratchDatabase } from '../../support/scratch-database.js'
import { scratchProject } from '../../support/scratch-project.js'

const TABLES = `import { type Kysely, sql } from 'kysely'
export const up = (db: Kysely<unknown>) => sql\`create table notes (id integer, org_id uuid, body text)\`.execute(db)
export const down = (db: Kysely<unknown>) => sql\`drop table notes\`.execute(db)
`

describe('a project, from init through generate to migrate', () => {
  let scratch: ScratchDatabase
  let project: ReturnType<typeof scratchProject>
  const cli = (line: string) =>
    runCli(line.split(' '), { cwd: project.cwd, env: { DATABASE_URL: scratch.url } })
  const files = () => readdirSync(join(project.cwd, 'migrations'))
  const edit = (name: string, from: string, to: string) =>
    project.write(name, readFileSync(join(project.cwd, name), 'utf8').replace(from, to))
  const policies = async () => (await scratch.query('select from pg_policies')).length

  beforeEach(async () => {
    scratch = await scratchDatabase('owner')
    project = scratchProject({
      'package.json': `{ "name": "${scratch.name}" }`,
      'migrations/0001_tables.ts': TABLES,
    })
    expect((await cli('init')).stdout).to.include('Wrote rls.ts\nWrote rls.config.ts\n')
    edit('rls.ts', '// rls.table', 'rls.table')
  })
  afterEach(() => scratch.drop())

  it('keeps its files when init runs again', async () => {
    expect(await cli('init')).to.include({
      code: 0,
      stdout: 'Kept rls.config.ts, which was already there.\n',
    })
  })

  it('writes a migration once, with a summary, and --check tells whether one is due', async () => {
    expect((await cli('generate --check')).code).to.equal(1)
    expect(files()).to.eql(['0001_tables.ts'])
    const { code, stdout } = await cli('generate protect_notes')
    const written = files().find((name) => name.endsWith('protect_notes.rls.sql'))
    expect(code).to.equal(0)
    expect(stdout)
      .to.include('public.notes')
      .and.include(`Wrote ${join('migrations', written!)}`)
    expect((await cli('generate --check')).code).to.equal(0)
    expect((await cli('generate')).stdout).to.include('Nothing to generate')
    expect(files()).to.have.length(3)
  })

  it('prints the very SQL with --dry-run, and writes nothing', async () => {
    const { stdout, stderr } = await cli('generate first --dry-run')
    expect(stderr).to.include('public.notes')
    expect(files()).to.eql(['0001_tables.ts'])
    const { path } = JSON.parse((await cli('generate first --format json')).stdout)
    expect(readFileSync(path, 'utf8')).to.equal(stdout)
  })

  it('marks a change that may widen access', async () => {
    await cli('generate')
    edit('rls.ts', ".isolateBy('org_id', 'orgId')", '.unprotected()')
    expect((await cli('generate')).stdout).to.match(/widen/i)
  })

  it('applies, lists and reverts migrations', async () => {
    await cli('generate notes')
    expect(await cli('migrate up')).to.include({ code: 0, stdout: 'Applied 0001_tables\n' })
    expect((await cli('migrate status')).stdout).to.match(
      /^applied +table +0001_tables\npending +policy +\S+notes\S*\n$/,
    )
    expect([(await cli('migrate status --check')).code, await policies()]).to.eql([1, 0])
    expect((await cli('migrate')).stdout).to.match(/^Applied \S+notes\S*\n$/)
    expect([(await cli('migrate status --check')).code, await policies()]).to.eql([0, 2])
    expect((await cli('migrate latest')).stdout).to.include('Nothing to apply')
    expect((await cli('migrate down')).stdout).to.match(/^Reverted \S+notes/)
    expect(await policies()).to.equal(0)
  })

  it('migrates nothing while the registry is ahead of the lock', async () => {
    const { code, stderr } = await cli('migrate')
    expect([code, stderr]).to.satisfy(([c, text]) => c === 2 && /RLS_MIGRATION_PENDING.*generate/s.test(text))
    expect((await cli('migrate status')).stdout).to.match(/pending +table.*ahead of the lock/s)
  })

  it('does not take `migrate --check` for leave to migrate', async () => {
    await cli('generate')
    expect([(await cli('migrate --check')).code, await policies()]).to.eql([2, 0])
  })

  it('names a migration that fails, with no stack, and applies none of the run', async () => {
    await cli('generate')
    project.write('migrations/0009_broken.ts', TABLES)
    const { code, stderr } = await cli('migrate')
    expect([code, await policies()]).to.eql([2, 0])
    expect(stderr).to.match(/^error.*0009_broken.*already exists.*\n$/)
  })

  it('fails after --lock-timeout instead of waiting behind a long query', async () => {
    await cli('generate')
    await cli('migrate up')
    const reader = await scratch.pool().connect()
    await reader.query('begin; select from notes')
    const { code, stderr } = await cli('migrate --lock-timeout 50').finally(() => reader.release(true))
    expect(code).to.equal(2)
    expect(stderr).to.include('lock')
  })

  it("takes table migrations from the config's provider, and Migrator options from the config", async () => {
    rmSync(join(project.cwd, 'migrations/0001_tables.ts'))
    project.write('tables.ts', TABLES)
    edit(
      'rls.config.ts',
      '{ rls, folder',
      `{ rls, migrator: { migrationTableName: 'history' },
        provider: { getMigrations: async () => ({ '0007_tables': await import('./tables.js') }) }, folder`,
    )
    await cli('generate')
    expect((await cli('migrate')).stdout).to.match(
      /^Applied 0007_tables\nApplied 0007|^Applied 0007_tables\nApplied 0008/,
    )
    expect(await scratch.query('select from history')).to.have.length(2)
  })
})
