import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { isolate } from '../../inspect/audit/scenario.js'
import { runCli } from '../../support/run-cli.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { scratchProject } from '../../support/scratch-project.js'

describe('kysely-rls audit', () => {
  let db
  let app
  let url
  let cwd
  const run = (...argv: string[]) => runCli(['audit', ...argv], { cwd, env: { DATABASE_URL: url } })
  const asApp = (...argv: string[]) => run('--role', app, ...argv)
  const config = (audit: string) => ({
    'rls.config.mjs': `
      import { createRls } from 'kysely-rls'
      const rls = createRls({ role: '${app}' }).withContext({ org: 'integer' })
      rls.table('notes').isolateBy('org_id', 'org')
      export default { rls, folder: 'migrations', audit: ${audit} }`,
  })

  // One error in `sales`, and one warning in `public`.
  before(async () => {
    db = await scratchDatabase()
    app = db.role('app')
    url = (await db.createLogin('auditor')).url
    await db.query(
      `create role :app; create table notes (org_id int); ${isolate('notes')} drop index notes_org_id_idx;
      create schema sales; grant usage on schema sales to :app;
      create table sales.leads (org_id int); grant select on sales.leads to :app`.replaceAll(':app', app),
    )
  })
  beforeEach(() => {
    cwd = scratchProject().cwd
  })
  after(() => db.drop())

  it('prints each finding with its harm, path and fix, with no config', async () => {
    const { code, stdout } = await asApp()
    expect(code).to.equal(1)
    expect(stdout)
      .to.contain('sales.leads  [table-unprotected]')
      .and.contain(`Path: ${app} > select on sales.leads`)
      .and.contain('create index on "public"."notes" ("org_id");')
      .and.contain('1 error, 1 warning.')
  })

  it('says which role it found clean', async () => {
    expect(await run()).to.include({ code: 0, stdout: `No findings for ${db.role('auditor')}.\n` })
  })

  it('prints JSON, for several roles', async () => {
    const { findings, roles } = JSON.parse((await asApp('--role', 'public', '--format', 'json')).stdout)
    expect(roles).to.deep.equal([app, 'public'])
    expect(findings.map(({ severity, object }) => `${severity} ${object}`)).to.deep.equal([
      'error sales.leads',
      'warning public.notes',
    ])
    expect(findings[0]).to.include.keys('rule', 'message', 'fix', 'path')
  })

  it('prints SARIF whose results name their rule and a file', async () => {
    cwd = scratchProject(config('{}')).cwd
    const { code, stdout } = await run('--format', 'sarif')
    const {
      version,
      runs: [{ tool, results }],
    } = JSON.parse(stdout)
    expect([code, version]).to.deep.equal([1, '2.1.0'])
    expect(results.map(({ ruleIndex, level }) => [tool.driver.rules[ruleIndex].id, level])).to.deep.equal([
      ['table-unprotected', 'error'],
      ['missing-index', 'warning'],
    ])
    expect(results[0].locations[0]).to.nested.include({
      'physicalLocation.artifactLocation.uri': 'rls.config.mjs',
      'logicalLocations[0].fullyQualifiedName': 'sales.leads',
    })
  })

  it('fails by --fail-on, within --schema', async () => {
    expect((await asApp('--schema', 'public')).code).to.equal(0)
    expect((await asApp('--schema', 'public', '--fail-on', 'warning')).code).to.equal(1)
    expect((await asApp('--fail-on', 'never')).code).to.equal(0)
  })

  it('takes ignores from the config and the command line', async () => {
    cwd = scratchProject(config("{ ignore: [{ rule: 'missing-index', reason: 'Ten rows' }] }")).cwd
    const { code, stdout } = await run(
      '--ignore',
      'table-unprotected:sales.leads=Shared: a=b',
      '--format',
      'json',
    )
    expect(code).to.equal(0)
    expect(JSON.parse(stdout).ignored.map(({ reason }) => reason)).to.deep.equal(['Shared: a=b', 'Ten rows'])
  })

  it('fails only on what is new since the baseline, and says what is gone', async () => {
    const project = scratchProject(config("{ baseline: 'ci/baseline.json' }"))
    cwd = project.cwd
    expect((await run('--update-baseline')).code).to.equal(0)
    expect(existsSync(join(cwd, 'ci/baseline.json'))).to.equal(true)
    expect(await run()).to.include({ code: 0, stdout: `No findings for ${app}.\nIn the baseline: 2.\n` })

    await db.query('alter table sales.leads rename to prospects')
    const { code, stdout } = await run().finally(() =>
      db.query('alter table sales.prospects rename to leads'),
    )
    expect(code).to.equal(1)
    expect(stdout)
      .to.contain('sales.prospects')
      .and.contain('Gone since the baseline: 1.')
      .and.not.contain('missing-index')
  })

  it('lists the rules without a database', async () => {
    const { code, stdout } = await runCli(['audit', '--list-rules'], { cwd })
    expect(code).to.equal(0)
    expect(stdout).to.match(/^error +truncate-granted +The role can truncate/m)
  })

  for (const [argv, cause] of [
    [['--ignore', 'missing-index:public.notes'], 'needs a reason'],
    [['--ignore', 'missing=why'], 'no rule "missing"'],
    [['--role', ''], 'not empty'],
    [['--schema', 'sale'], 'no schema "sale"'],
    [['--baseline', 'absent.json'], 'RLS_BASELINE_INVALID'],
    [['--update-baseline'], 'needs a file'],
  ] as const) {
    it(`exits with 2 on ${argv.join(' ')}`, async () => {
      const { code, stdout, stderr } = await run(...argv)
      expect([code, stdout]).to.deep.equal([2, ''])
      expect(stderr).to.contain(cause)
    })
  }

  it("names every problem in the config's settings", async () => {
    cwd = scratchProject(config("{ ignore: [{ rule: 'missing-index' }], schema: 'public' }")).cwd
    const { code, stderr } = await run()
    expect(code).to.equal(2)
    expect(stderr)
      .to.contain('RLS_CONFIG_INVALID')
      .and.contain('needs a `reason`')
      .and.contain('unknown option "schema"')
  })
})
