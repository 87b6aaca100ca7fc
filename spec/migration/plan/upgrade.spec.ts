import { appendFileSync, cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { ROOT } from '../../../scripts/checkout.js'
import { startEmbeddedServer } from '../../../scripts/embedded-server.js'
import { createWorkspace } from '../../docs/workspace.js'
import { catalogSnapshot } from '../../support/catalog-snapshot.js'
import { runCli } from '../../support/run-cli.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { filesOf } from '../project.js'

// The release itself wrote this project, and migrated the database that was dumped.
const RELEASE = join(ROOT, 'spec/compatibility/0d37bf0')
const dump = (file) =>
  readFileSync(join(RELEASE, file), 'utf8').replace(/^(\\.*|CREATE ROLE postgres;)$/gm, '')

describe('generate --upgrade', () => {
  let server, workspace, database, cwd
  async function run(args: string, exit = 0) {
    const { code, stdout, stderr } = await runCli(args.split(' '), {
      cwd,
      env: { DATABASE_URL: database.url },
    })
    expect(code, `kysely-rls ${args}\n${stdout}${stderr}`).to.equal(exit)
    return stdout
  }
  const json = async (args) => JSON.parse(await run(`${args} --format json`))
  const files = () => filesOf(join(cwd, 'migrations'))
  const described = ({ changes }) => changes.map(({ object, description }) => `${object}: ${description}`)
  const declare = (source) => appendFileSync(join(cwd, 'rls.ts'), `\n${source}\n`)
  const boundary = async () =>
    (
      await database.admin(
        `select qual from pg_policies where tablename = 'orgs' and policyname = 'rls_isolate_id'`,
      )
    )[0].qual

  // The migrations name their roles, and roles belong to the whole server.
  before(async () => {
    workspace = createWorkspace()
    server = await startEmbeddedServer()
    const first = await scratchDatabase('superuser', server.url)
    await first.admin(dump('roles.sql'))
    await first.drop()
  })
  beforeEach(async () => {
    cwd = workspace.project()
    cpSync(join(RELEASE, 'roles'), cwd, { recursive: true })
    database = await scratchDatabase('superuser', server.url)
    await database.admin(dump('roles/database.sql'))
  })
  afterEach(() => database.drop())
  after(async () => {
    await server?.stop()
    await workspace?.remove()
  })

  it('takes the policies over without widening access, once, and goes down again', async () => {
    const [released, before] = [files(), await catalogSnapshot(database)]
    expect(await run('generate --upgrade --check', 1)).to.include('run `kysely-rls generate --upgrade`')
    expect(await run('generate --upgrade --dry-run')).to.include('create policy')
    expect(files()).to.deep.equal(released)

    const { changes, written } = await json('generate --upgrade')
    expect(written).to.equal(true)
    expect(changes).to.have.length(9)
    for (const { description, widens } of changes)
      expect([description.split(' ')[0], widens]).to.deep.equal(['respell', false])
    const upgraded = files()
    expect(await run('generate --upgrade')).to.include('Nothing to upgrade')
    await run('generate --check')
    expect(files()).to.deep.equal(upgraded)

    expect(await boundary()).to.include('SELECT')
    await run('migrate')
    expect(await boundary())
      .to.include('current_setting')
      .and.not.include('SELECT')
    expect((await json('check')).findings).to.deep.equal([])
    await run('migrate down')
    expect(await catalogSnapshot(database)).to.deep.equal(before)
  })

  it('is suggested by audit until it has run, and that fails no audit', async () => {
    const suggestion = /billing\.invoices, public\.members, public\.notes, public\.orgs .*generate --upgrade/
    expect(await run('audit --fail-on info')).to.match(suggestion)
    const inProject = cwd
    cwd = workspace.project()
    expect((await json('audit --role release_user --fail-on never')).suggestions[0]).to.match(suggestion)
    cwd = inProject

    await run('generate --upgrade')
    await run('migrate')
    const after = await json('audit --fail-on info')
    expect(after).not.to.have.property('suggestions')
    expect(after.resolved).to.deep.equal([])
  })

  it('is not brought along by another change, whose policy gets the new spelling', async () => {
    declare(
      `rls.table('orgs').restrictive('own', { for: 'update', using: (eb, ctx) => eb('id', '=', ctx.orgId) })`,
    )
    const result = await json('generate')
    expect(described(result)).to.deep.equal(['public.orgs: create restrictive policy own for update'])
    expect(result.sql).to.include(`"id" = nullif(`)
    await run('migrate')
    expect(await boundary()).to.include('SELECT')
    expect((await json('check')).findings).to.deep.equal([])
    await run('generate --check')
  })

  it('still marks a change of meaning that it comes with', async () => {
    const source = join(cwd, 'rls.ts')
    writeFileSync(source, readFileSync(source, 'utf8').replace(`eb('region', '=',`, `eb('region', '>=',`))
    const { changes } = await json('generate --upgrade')
    expect(described({ changes: changes.filter(({ widens }) => widens) })).to.deep.equal([
      'billing.invoices: change restrictive policy region for all (using)',
    ])
  })

  it('is done for a table whose new policy would recurse under the earlier spelling', async () => {
    declare(
      `rls.table('members').permissive('invite', { for: 'insert', withCheck: sql\`not exists (select from public.members m)\` })`,
    )
    expect(described(await json('generate'))).to.include(
      'public.members: respell restrictive policy rls_isolate_org_id for all, which allows the same rows',
    )
    await run('migrate')
    await database.admin(`set role release_user; insert into members select * from members where false`)
    await run('generate --check')
  })

  it('writes the lock when a run was stopped between its two files', async () => {
    const lock = join(cwd, 'migrations/rls.lock.json')
    const released = readFileSync(lock)
    await run('generate --upgrade')
    const upgraded = files()
    writeFileSync(lock, released)
    await run('generate --check', 1)
    await run('generate')
    expect(files()).to.deep.equal(upgraded)
  })

  it('leaves the report naming the context field, in both spellings', async () => {
    const ORG = '00000000-0000-4000-8000-000000000001'
    const readable = async () => {
      const context = `--as ann=${JSON.stringify({ orgId: ORG, userId: 1 })}`
      await run(`report ${context} --no-verify --out report.html --fail-on never`)
      const page = readFileSync(join(cwd, 'report.html'), 'utf8')
      return page.match(/\bctx\.\w+|current_setting/g)
    }
    const earlier = await readable()
    expect(earlier).to.include('ctx.orgId').and.include('ctx.today').and.not.include('current_setting')
    await run('generate --upgrade')
    await run('migrate')
    expect(await readable()).to.deep.equal(earlier)
  })
})
