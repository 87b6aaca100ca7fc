import { spawnSync } from 'node:child_process'
import { cpSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { ROOT, temporaryFolder } from '../../scripts/checkout.js'
import { writeFile } from '../docs/workspace.js'

const LAYERS = ['context', 'policy', 'dialect', 'migration', 'catalog', 'inspect', 'http', 'cli']

const FORMS = [
  (path) => `import { a } from '${path}'\nexport const b = a`,
  (path) => `import type { A } from '${path}'\nexport type B = A`,
  (path) => `import '${path}'`,
  (path) => `export * from '${path}'`,
  (path) => `export { a } from '${path}'`,
  (path) => `export const a = () => import('${path}')`,
]

/** Every form of import, at every depth, from each layer to each layer and to the main entry. */
const cases = LAYERS.flatMap((from, rank) =>
  [...LAYERS, 'index'].flatMap((to) =>
    [1, 2, 3, 4].flatMap((depth) =>
      FORMS.map((form, index) => ({
        file: `lib/${from}/${'sub/'.repeat(depth - 1)}${to}-${index}.ts`,
        code: form(`${'../'.repeat(depth)}${to === 'index' ? to : `${to}/module`}.js`),
        allowed: LAYERS.indexOf(to === 'index' ? 'migration' : to) <= rank,
      })),
    ),
  ),
)

describe('the direction of imports', () => {
  it('has a place for every folder of lib/', () => {
    expect(readdirSync(join(ROOT, 'lib'))).to.have.members([...LAYERS, 'index.ts'])
  })

  it('is enforced by the linter, which refuses every import of a later layer and no other', async () => {
    const { path, remove } = temporaryFolder('lint')
    cpSync(join(ROOT, 'biome.json'), join(path, 'biome.json'))
    for (const { file, code } of cases) writeFile(join(path, file), code)
    const biome = join(ROOT, 'node_modules/@biomejs/biome/bin/biome')
    const flags = ['--vcs-enabled=false', '--reporter=github', '--max-diagnostics=none']
    const { stdout } = spawnSync(process.execPath, [biome, 'lint', ...flags], { cwd: path, encoding: 'utf8' })
    await remove()

    const errors = stdout.matchAll(
      /^::error title=lint\/style\/noRestrictedImports,file=[^,]*?(lib\/[^,]+)/gm,
    )
    const refused = new Set([...errors].map(([, file]) => file))
    const misjudged = cases.filter(({ file, allowed }) => refused.has(file) === allowed)
    expect(misjudged.map(({ file }) => file)).to.deep.equal([])
  })
})
