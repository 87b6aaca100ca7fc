import { spawnSync } from 'node:child_process'
import { cpSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { ROOT, temporaryFolder } from '../../scripts/checkout.js'
import { writeFile } from '../docs/workspace.js'

/** In the order of the table in docs/architecture.md. The main entry may load the first four. */
const LAYERS = [
  ...readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8')
    .split('\n## Layers')[1]
    .split('\n## ')[0]
    .matchAll(/^\| `(\w+)`/gm),
].map(([, name]) => name)
const LAST_OF_MAIN = 3

const FORMS = [
  (path) => `import { a } from '${path}'\nexport const b = a`,
  (path) => `import type { A } from '${path}'\nexport type B = A`,
  (path) => `import '${path}'`,
  (path) => `export * from '${path}'`,
  (path) => `export { a } from '${path}'`,
  (path) => `export const a = () => import('${path}')`,
]

/** Every form of import, at two depths, from each layer to each layer and to the main entry. */
const cases = LAYERS.flatMap((from, rank) =>
  [...LAYERS, 'index'].flatMap((to) =>
    [1, 3].flatMap((depth) =>
      FORMS.map((form, index) => ({
        file: `lib/${from}/${'sub/'.repeat(depth - 1)}${to}-${index}.ts`,
        code: form(`${'../'.repeat(depth)}${to === 'index' ? to : `${to}/module`}.js`),
        allowed: to === 'index' ? rank > LAST_OF_MAIN : LAYERS.indexOf(to) <= rank,
      })),
    ),
  ),
)

/** The files in which the project's linter finds a breach of `rule`. */
async function refusedBy(rule: string, files: { file: string; code: string }[]) {
  const { path, remove } = temporaryFolder('lint')
  cpSync(join(ROOT, 'biome.json'), join(path, 'biome.json'))
  for (const { file, code } of files) writeFile(join(path, file), code)
  const biome = join(ROOT, 'node_modules/@biomejs/biome/bin/biome')
  const flags = ['--vcs-enabled=false', '--reporter=github', '--max-diagnostics=none']
  const { stdout } = spawnSync(process.execPath, [biome, 'lint', ...flags], {
    cwd: path,
    encoding: 'utf8',
    maxBuffer: 2 ** 26,
  })
  await remove()
  const errors = stdout.matchAll(new RegExp(`^::error title=lint/${rule},file=[^,]*?(lib/[^,]+)`, 'gm'))
  return [...errors].map(([, file]) => file)
}

describe('the direction of imports', () => {
  it('has a place for every folder of lib/', () => {
    expect(readdirSync(join(ROOT, 'lib'))).to.have.members([...LAYERS, 'index.ts'])
  })

  it('is enforced by the linter, which refuses every import of a later layer and no other', async () => {
    const refused = new Set(await refusedBy('style/noRestrictedImports', cases))
    const misjudged = cases.filter(({ file, allowed }) => refused.has(file) === allowed)
    expect(misjudged.map(({ file }) => file)).to.deep.equal([])
  })

  it('lets the main entry import the first four layers alone', async () => {
    const refusals = async (layers: string[]) => {
      const code = layers.map((layer) => `export * from './${layer}/module.js'`).join('\n')
      return refusedBy('style/noRestrictedImports', [{ file: 'lib/index.ts', code }])
    }
    const later = LAYERS.slice(LAST_OF_MAIN + 1)
    expect(await refusals(LAYERS.slice(0, LAST_OF_MAIN + 1))).to.be.empty
    expect(await refusals(later)).to.have.length(later.length)
  })

  it('has no cycle, by any form of import', async () => {
    const exported = 'export const a = 1\nexport type A = 1'
    const cycles = FORMS.flatMap((form, index) => [
      { file: `lib/ddl/first-${index}.ts`, code: form(`./second-${index}.js`) },
      { file: `lib/ddl/second-${index}.ts`, code: `import './first-${index}.js'\n${exported}` },
    ])
    const outside = { file: 'lib/ddl/outside.ts', code: "import './first-0.js'" }
    expect(await refusedBy('suspicious/noImportCycles', [...cycles, outside])).to.have.members(
      cycles.map(({ file }) => file),
    )
  })
})
