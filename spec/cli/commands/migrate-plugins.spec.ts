import { expect } from 'chai'
import { runCli } from '../../support/run-cli.js'
import { type ScratchDatabase, scratchDatabase } from '../../support/scratch-database.js'
import { scratchProject } from '../../support/scratch-project.js'

const TABLES = `export const up = (db) => db.schema.createTable('orderItems').addColumn('orgId', 'integer').execute()`

describe('migrate, for a registry with plugins', () => {
  let scratch: ScratchDatabase
  beforeEach(async () => {
    scratch = await scratchDatabase('owner')
  })
  afterEach(() => scratch.drop())

  async function project(keys: string) {
    const { cwd } = scratchProject({
      'package.json': '{}',
      'migrations/0001_tables.ts': TABLES,
      'rls.config.ts': `
        import { CamelCasePlugin } from 'kysely'
        import { createRls } from 'kysely-rls'
        const plugins = [new CamelCasePlugin()]
        const rls = createRls({ role: '${scratch.role('app')}', plugins }).withContext({ orgId: 'integer' })
        rls.table('orderItems').isolateBy('orgId', 'orgId')
        export default { rls, folder: 'migrations', ${keys} }`,
    })
    const cli = (line: string) => runCli(line.split(' '), { cwd, env: { DATABASE_URL: scratch.url } })
    await cli('generate')
    return cli
  }

  it('runs table migrations with the plugins of the config, which spell the history table too', async () => {
    const cli = await project("plugins, migrator: { migrationTableName: 'appHistory' }")
    expect(await cli('migrate')).to.include({ code: 0, stderr: '' })
    expect(await scratch.query('select org_id from order_items, app_history')).to.eql([])
    expect((await cli('migrate status --check')).code).to.equal(0)
    expect((await cli('check')).code).to.equal(0)
  })

  it('warns, and names the option, if the config makes no choice', async () => {
    expect((await (await project(''))('migrate up')).stderr).to.contain('Set `plugins` in the config')
    expect(await scratch.query('select "orgId" from "orderItems"')).to.eql([])
  })

  it('takes an empty list as a choice, and refuses what is no plugin', async () => {
    expect(await (await project('plugins: []'))('migrate up')).to.include({ code: 0, stderr: '' })
    const { code, stderr } = await (await project('plugins: [CamelCasePlugin]'))('migrate')
    expect(code).to.equal(2)
    expect(stderr).to.contain('`plugins` must be an array of Kysely plugins')
  })
})
