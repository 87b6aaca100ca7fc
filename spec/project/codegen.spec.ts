import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect } from 'chai'
import { init } from '../../lib/inspect/index.js'
import { ROOT } from '../../scripts/checkout.js'
import { typeErrors } from '../inspect/import/type-errors.js'
import { runCli } from '../support/run-cli.js'
import { scratchDatabase } from '../support/scratch-database.js'
import { scratchProject } from '../support/scratch-project.js'
import { HELPDESK } from './helpdesk.js'

describe("a draft's types", function () {
  this.timeout(180_000)

  it("compile with kysely-codegen's, in either case, and with none", async () => {
    const scratch = await scratchDatabase('owner')
    await scratch.query(HELPDESK)
    const codegen = (cwd: string, ...flags: string[]) =>
      promisify(execFile)(
        process.execPath,
        [
          join(ROOT, 'node_modules/kysely-codegen/dist/cli/bin.js'),
          '--dialect=postgres',
          '--out-file=src/db.d.ts',
          ...flags,
        ],
        { cwd, env: { DATABASE_URL: scratch.url } },
      )
    const [none, snake, camel] = [{}, {}, { 'src/app.ts': "import 'kysely'\nnew CamelCasePlugin()" }].map(
      (files) => scratchProject(files).cwd,
    )
    await codegen(snake)
    await codegen(camel, '--camel-case')
    await scratch.query('create table newer_notes (ticket_id integer not null references tickets)')
    for (const cwd of [none, snake, camel])
      await init({ cwd, db: scratch.kysely(), tenant: 'workspaces', role: scratch.role('user') })

    const source = readFileSync(join(camel, 'rls.ts'), 'utf8')
    expect(source).to.include("import type { DB } from './src/db.js'")
    expect(source).to.include(
      "rls.table('billing.invoiceLines', rollout).isolateBy('workspaceId', 'workspaceId')",
    )
    expect(
      typeErrors([none, snake, camel].flatMap((cwd) => [join(cwd, 'rls.ts'), join(cwd, 'rls.config.ts')])),
    ).to.eql([])
    for (const command of ['generate', 'migrate', 'check']) {
      const { code, stderr } = await runCli([command], { cwd: camel, env: { DATABASE_URL: scratch.url } })
      expect([code, stderr]).to.eql([0, ''])
    }
    await scratch.drop()
  })
})
