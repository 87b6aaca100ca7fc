import { join } from 'node:path'
import { expect } from 'chai'
import * as main from '../../../lib/index.js'
import * as inspect from '../../../lib/inspect/index.js'
import * as migration from '../../../lib/migration/index.js'
import { scratchProject } from '../../support/scratch-project.js'

const ENTRIES = { 'kysely-rls': main, 'kysely-rls/migration': migration, 'kysely-rls/inspect': inspect }

describe("a user's file, in a project with no node_modules", () => {
  const seen = globalThis as any
  const importing = (names: string[]) =>
    names
      .map((name, at) => `import * as e${at} from '${name}'\nglobalThis.imported['${name}'] = e${at}\n`)
      .join('')

  function expectThisCopy(names: string[]) {
    for (const name of names) {
      for (const [key, value] of Object.entries(ENTRIES[name])) {
        expect(seen.imported[name][key], `${key} of ${name}`).to.equal(value)
      }
    }
  }

  beforeEach(() => {
    seen.imported = {}
  })
  after(() => delete seen.imported)

  it('gets every export of this copy of the package, as a table migration', async () => {
    const names = ['kysely-rls', 'kysely-rls/migration']
    const { cwd } = scratchProject({ '1_tables.ts': `${importing(names)}export async function up() {}` })
    await new migration.RlsMigrationProvider({ rls: main.createRls(), folder: cwd }).getMigrations()
    expectThisCopy(names)
  })

  it('gets those of the inspect entry too, as a config', async () => {
    const names = Object.keys(ENTRIES)
    const config = `${importing(names)}export default { rls: e0.createRls(), folder: 'migrations' }`
    await inspect.loadConfig({ file: join(scratchProject({ 'rls.config.ts': config }).cwd, 'rls.config.ts') })
    expectThisCopy(names)
  })
})
