import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { tenantDatabase } from '../../inspect/verify/tenant-database.js'
import { runCli } from '../../support/run-cli.js'
import { scratchProject } from '../../support/scratch-project.js'

describe('the verify and report commands', () => {
  const t = tenantDatabase('owner')
  const AS = ['--as', 'a={"orgId":1}', '--as', 'b={"orgId":2}']
  const { cwd, write } = scratchProject()
  const run = (argv: string[], tty = false) =>
    runCli(argv, { cwd, env: { DATABASE_URL: t.scratch.url }, tty })

  beforeEach(async () => {
    await t.invoices()
    write(
      'rls.config.ts',
      `import { createRls } from 'kysely-rls'
       const rls = createRls({ role: '${t.app}' }).withContext({ orgId: 'integer' })
       rls.table('invoices').isolateBy('org_id', 'orgId')
       export default { rls, folder: 'migrations' }`,
    )
  })

  it('verify exits with 0 when the boundary holds, and shows progress on a terminal', async () => {
    const { code, stdout, stderr } = await run(['verify', ...AS], true)
    expect(stdout).to.equal(
      'holds     public.invoices  select, insert, update, delete, upsert, move\n\n1 table: 1 holds, 0 leak, 0 untested (6 attempts).\n"Holds" covers select, insert, update, delete, upsert, move, one statement at a time. It does not cover functions or TRUNCATE.\n',
    )
    expect(stderr).to.include('public.invoices')
    expect(code).to.equal(0)
  })

  it('verify exits with 1 on a leak, and prints its statement', async () => {
    await t.handWrite({ select: 'using (true)' })
    const text = await run(['verify', ...AS])
    const json = await run(['verify', ...AS, '--format', 'json'])
    const [finding] = JSON.parse(json.stdout).findings
    expect(finding).to.include({ rule: 'leak', severity: 'error', object: 'public.invoices' })
    expect(finding).to.include.keys('message', 'fix')
    expect(text.stdout).to.include(finding.statement)
    expect([text.code, json.code]).to.eql([1, 1])
  })

  it('verify warns of an untested table, which fails the run only when asked to', async () => {
    await t.scratch.query('alter table invoices add check (false) not valid')
    const { code, stdout } = await run(['verify'])
    expect(stdout).to.include('warning  public.invoices  [untested]')
    expect([code, (await run(['verify', '--fail-on', 'warning'])).code]).to.eql([0, 1])
  })

  it('verify and report take accepted crossings from the config, and refuse one with no reason', async () => {
    await t.handWrite({ insert: 'with check (true)' })
    const config = readFileSync(join(cwd, 'rls.config.ts'), 'utf8')
    const accept = (more: string) =>
      write(
        'rls.config.ts',
        config.replace(
          '{ rls,',
          `{ verify: { ignore: [{ rule: 'leak', object: 'public.invoices'${more} }] }, rls,`,
        ),
      )
    accept(", reason: 'A form'")
    const { code, stdout } = await run(['verify'])
    expect([code, stdout.includes('Accepted by the config: 1.')]).to.eql([0, true])
    accept('')
    for (const command of ['verify', 'report'])
      expect((await run([command])).stderr).to.include('needs a `reason`')
  })

  it('verify exits with 2 on bad arguments, and prints no context value', async () => {
    const cases: [string[], string][] = [
      [['--as', '{"orgId":"secret"}'], 'name=JSON'],
      [['--as', 'a={secret'], 'JSON object'],
      [['--as', 'a=["secret"]'], 'JSON object'],
      [['--as', 'a={"orgId":"secret"}'], '"orgId" must be'],
      [['--as', 'a={"orgId":1}', '--as', 'a={"orgId":2}'], 'twice'],
      [['--table', 'nope'], 'not a protected table'],
      [['--timeout', 'soon'], 'whole number'],
    ]
    for (const [flags, message] of cases) {
      const { code, stderr } = await run(['verify', ...flags])
      expect(stderr).to.include(message).and.not.include('secret')
      expect(code).to.equal(2)
    }
  })

  it('report writes its file, with or without findings', async () => {
    const clean = await run(['report', ...AS])
    expect(clean.stdout).to.match(/^Wrote rls-report.html. Errors: 0/)
    expect(readFileSync(join(cwd, 'rls-report.html'), 'utf8')).to.include('No attempt crossed')

    await t.handWrite({ select: 'using (true)' })
    const leaking = await run(['report', ...AS, '--out', 'review/q3.html', '--title', 'Q3'])
    expect(readFileSync(join(cwd, 'review/q3.html'), 'utf8'))
      .to.include('Rows leak')
      .and.include('<h1>Q3</h1>')
    expect([clean.code, leaking.code]).to.eql([0, 1])
  })

  it('report exits with 2 if it cannot write, and leaves nothing behind', async () => {
    write('taken/file', '')
    const before = readdirSync(cwd)
    const { code, stderr } = await run(['report', '--no-verify', '--out', 'taken'])
    expect(stderr).to.include('Could not write "taken"')
    expect(readdirSync(cwd)).to.eql(before)
    expect(code).to.equal(2)
  })
})
