import { expect } from 'chai'
import { rejection } from '../support/rejection.js'
import { brokenLinks } from './broken-links.js'
import { parsePage } from './page.js'
import { PAGE_TIMEOUT, startPageRunner } from './page-runner.js'
import { planPage } from './plan-page.js'
import { typeChecker } from './type-check.js'
import { createWorkspace } from './workspace.js'

const fence = (info: string, ...lines: string[]) => [`~~~${info}`, ...lines, '~~~', ''].join('\n')
const plan = (...parts: string[]) => planPage(parsePage('page.md', parts.join('\n')))

describe('the runner of the manual', function () {
  this.timeout(PAGE_TIMEOUT)
  let workspace, runner

  before(async () => {
    workspace = createWorkspace()
    runner = await startPageRunner(workspace)
  })

  after(async () => {
    await runner?.stop()
    await workspace?.remove()
  })

  it('follows files, fragments, hidden blocks, SQL and commands in order', async () => {
    const printed = await runner.run(
      plan(
        fence('ts', '// a.ts', "export { b as a } from './b.js'"),
        fence('ts', '// b.ts', 'export const b = 1'),
        `<!--\n${fence('ts', "import pg, { type Pool } from 'pg'", 'const two = b + 1')}-->\n`,
        fence('sql run', 'create role app_user; create table t as select 3 as three'),
        fence('sql', 'not run'),
        fence(
          'ts',
          "const { rows } = await new pg.Pool().query('table t')",
          'console.log(two, rows[0].three)',
        ),
        fence('ts', '// main.ts', "console.log('once')", 'process.exitCode = 1'),
        fence('sh run exit=1', 'npm install nothing', 'npx tsx main.ts'),
        fence('text output', 'once'),
      ),
    )
    expect(printed).to.equal('2 3\nonce\n')
  })

  it('gives each page an empty cluster, and names the block that throws', async () => {
    const sql = fence('sql run', 'create role app_user; create table t ()')
    const error = await rejection(runner.run(plan(sql, fence('ts', "throw new Error('wrong')"))))
    expect(error.message).to.contain('page.md:6 failed: Error: wrong')
  })

  it('fails a page that does not print what it shows', async () => {
    const error = await rejection(
      runner.run(plan(fence('sh run', 'echo 1 row'), fence('text output', '2 rows'))),
    )
    expect(error.message).to.contain('did not print:\n2 rows')
  })

  it('reports a type error at its line of the page', () => {
    const wrong = plan(fence('ts', 'const one = 1'), fence('ts', '', 'const text: string = one'))
    expect(typeChecker(workspace, [wrong])(wrong)).to.deep.equal([
      "page.md:7: Type 'number' is not assignable to type 'string'.",
    ])
  })

  it('finds links to missing files and headings', () => {
    const links = ['#the-rlsrun-call', '#gone', 'LICENSE', 'gone.md', 'CONTRIBUTING.md#gone']
    const page = parsePage('page.md', `# The \`rls.run()\` call\n${links.map((link) => `[a](${link})`)}`)
    expect(brokenLinks(page)).to.deep.equal(['#gone', 'gone.md', 'CONTRIBUTING.md#gone'])
  })
})
