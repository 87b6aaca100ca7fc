import { appendFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { runCli } from '../support/run-cli.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'
import { scratchProject } from '../support/scratch-project.js'

describe('kysely-rls import, then check', () => {
  let scratch: ScratchDatabase
  let imported: Awaited<ReturnType<typeof runCli>>
  let cwd: string
  const cli = (line: string, tty = false) =>
    runCli(line.split(' '), { cwd, tty, env: { DATABASE_URL: scratch.url } })
  const check = (flags = '', tty = false) => cli(`check --config db/rls.config.ts ${flags}`.trim(), tty)

  before(async () => {
    scratch = await scratchDatabase('owner')
    cwd = scratchProject().cwd
    await scratch.query(`
      create table notes (org int); alter table notes enable row level security;
      create policy own on notes using (org = current_setting('app.org')::int);
      create table off (); create policy p on off using (true)`)
    imported = await cli('import --out db --schema public')
  })
  after(() => scratch.drop())

  it('says what it wrote, with its warnings on standard error', () => {
    expect(imported.code).to.equal(0)
    expect(imported.stdout)
      .to.contain('Imported 1 table, 1 policy and 0 views.\nContext fields: org.\n')
      .and.match(/Wrote db.migrations.rls\.lock\.json/)
      .and.contain('Run commands in db, or name that folder with --config.')
    expect(imported.stderr).to.match(/^warning: public\.off has policies/)
  })

  it('refuses a second import into the same folder, in one line', async () => {
    const { code, stderr } = await cli('import --out db')
    expect(code).to.equal(2)
    expect(stderr).to.match(/^error RLS_ARGUMENT_INVALID: .*overwrites nothing.*\n$/)
  })

  it('exits with 0 when clean, lists the undeclared tables, and has a progress line on a terminal alone', async () => {
    expect(await check()).to.deep.equal({
      code: 0,
      stdout:
        'The database matches the registry.\n\nNot declared, and so not protected by the registry:\n  public.off\n',
      stderr: '',
    })
    expect(JSON.parse((await check('--format json')).stdout)).to.deep.equal({ findings: [] })
    expect((await check('', true)).stderr).to.contain('Reading the catalog')
    expect(await check('--sql')).to.include({ code: 0, stdout: '-- The database matches the registry.\n' })
  })

  it('exits with 1 on drift, as text, as JSON, and as SQL that repairs it', async () => {
    await scratch.query('alter policy own on notes using (true)')
    const [text, json, sql] = [await check(), await check('--format json --sql'), await check('--sql')]
    expect([text.code, json.code, sql.code]).to.deep.equal([1, 1, 1])
    expect(text.stdout)
      .to.contain('database: using (true)')
      .and.contain('registry: using ("public"."notes"."org" = ')
    expect(JSON.parse(json.stdout).findings[0]).to.include.keys(
      'rule',
      'severity',
      'object',
      'message',
      'fix',
    )
    expect(JSON.parse(json.stdout).sql).to.equal(sql.stdout)
    await scratch.query(sql.stdout)
    expect((await check()).code).to.equal(0)
  })

  it('says to migrate rather than repair where the database is only behind', async () => {
    expect((await cli('migrate --config db')).code).to.equal(0)
    appendFileSync(
      join(cwd, 'db/rls.ts'),
      "rls.table('notes').restrictive('positive', { using: sql`org > 0` })",
    )
    expect((await check()).stderr).to.match(
      /^warning: The registry is ahead of the lock: run `kysely-rls generate`/,
    )

    await cli('generate positive --config db')
    const repair = await check('--sql')
    expect(repair.stderr).to.match(
      /^warning: Migration \w+_positive has not run here: run `kysely-rls migrate`/,
    )
    expect(repair.stdout).to.match(/^begin;.*create policy "positive".*commit;\n$/s)

    await cli('migrate --config db')
    await scratch.query('drop policy positive on notes')
    expect(await check()).to.include({ code: 1, stderr: '' })
  })

  it('reports drift to a login that cannot read the history of migrations', async () => {
    await scratch.query('alter policy own on notes using (true)')
    const { url } = await scratch.createLogin('reader')
    const { code, stdout, stderr } = await check(`--url ${url}`)
    expect([code, stderr]).to.deep.equal([1, ''])
    expect(stdout).to.contain('[policy-differs]')
  })

  for (const command of ['check', 'import']) {
    it(`has an example in ${command} --help`, async () => {
      expect((await cli(`${command} --help`)).stdout).to.contain(`Examples:\n  kysely-rls ${command} --url`)
    })
  }
})
