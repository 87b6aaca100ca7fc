import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { createRls } from '../../../lib/index.js'
import { audit, prove, report } from '../../../lib/inspect/index.js'
import { tempFolder } from '../../support/migrate.js'
import { rejection } from '../../support/rejection.js'
import { runCli } from '../../support/run-cli.js'
import { designDatabase, ORG, outline, table } from './design.js'

const LEAKING = `${table('notes', 'id int primary key, org_id int not null')} ${table('tags', 'org_id int not null')}
  create policy tenant on notes using (org_id = ${ORG}) with check (true); create policy tenant on tags using (org_id = ${ORG});`

describe("prove's options and output", () => {
  let database: Awaited<ReturnType<typeof designDatabase>>
  const cli = (...args: string[]) =>
    runCli(['prove', '--url', database.scratch.url, '--role', database.role, ...args], { cwd: tempFolder() })

  before(async () => {
    database = await designDatabase()
    await database.load(LEAKING)
  })

  it('prints the verdicts, the story and the script, and leaves no row', async () => {
    const { code, stdout } = await cli()
    expect(code).to.equal(1)
    expect(stdout)
      .to.match(/leaks +public\.notes\nproved +public\.tags\n/)
      .and.match(
        /\[leak-plant\].*runs:\n +insert into "public"\."notes".*To see it in psql:\n +begin;.*rollback;/s,
      )
      .and.include('2 tables: 1 proved, 1 leaks, 0 undecided.')
    expect(await database.scratch.query('select from notes')).to.eql([])
  })

  it("sets a leak aside by an ignore, which keeps the verdict and is not audit's business", async () => {
    const ignore = [{ rule: 'leak-plant', object: 'public.notes', reason: 'a contact form' }]
    const { findings, ignored, tables } = await database.prove({ ignore })
    expect([findings, ignored.length, tables[0]]).to.eql([
      [],
      1,
      { table: 'public.notes', verdict: 'leaks', keys: ['org_id'] },
    ])
    const audited = await audit({ db: database.db, roles: [database.role], ignore })
    expect(audited.findings.map(({ rule }) => rule)).not.to.include('unused-ignore')
  })

  it('writes and obeys a baseline, and gives SARIF', async () => {
    const file = join(tempFolder(), 'proofs.json')
    expect((await cli('--baseline', file, '--update-baseline')).code).to.equal(0)
    expect(readFileSync(file, 'utf8')).to.include('leak-plant')
    expect((await cli('--baseline', file)).stdout).to.include('In the baseline: 1.')
    expect(JSON.parse((await cli('--format', 'sarif')).stdout).runs[0].results[0]).to.include({
      ruleId: 'leak-plant',
      level: 'error',
    })
  })

  it('leaves tables undecided when time runs out', async () => {
    const result = await database.prove({ timeoutMs: 0.001 })
    expect(outline(result)).to.include.members(['notes undecided', 'tags undecided'])
    expect(result.findings.at(-1)!.message).to.include('time limit')
  })

  it('leaves a leak undecided if the login cannot replay it', async () => {
    const { url } = await database.scratch.createLogin('looker')
    const result = await prove({ db: database.scratch.kysely(url), roles: [database.role] })
    expect(outline(result)).to.eql(['notes undecided'])
    expect(result.findings[0]!.message).to.include('may not switch to the role')
  })

  it('refuses a bad time limit, role or option', async () => {
    for (const options of [
      { timeoutMs: 0 },
      { timeoutMs: Number.NaN },
      { roles: ['nobody'] },
      { schemas: ['none'] },
      { bound: 4 },
    ])
      expect((await rejection(database.prove(options))).code).to.equal('RLS_ARGUMENT_INVALID')
  })

  it('shows the proofs in the report, with no row in them', async () => {
    const rls = createRls<any>({ role: database.role }).withContext({
      orgId: { type: 'integer', setting: 'app.org_id' },
    })
    const { html, findings } = await report({ db: database.db, rls, verify: false, prove: true })
    const [section] = /<section id="proofs">.*?<\/section>/s.exec(html)!
    expect(section)
      .to.match(/public\.notes.*leaks.*public\.tags.*proved/s)
      .and.not.include('insert into')
    expect(findings.map(({ rule }) => rule)).to.include('leak-plant')
  })
})
