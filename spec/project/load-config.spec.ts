import { join } from 'node:path'
import { expect } from 'chai'
import { loadConfig } from '../../lib/inspect/index.js'
import { registryOf } from '../../lib/policy/registry.js'
import { rejection } from '../support/rejection.js'
import { scratchProject } from '../support/scratch-project.js'

const REGISTRY = `import { sql } from 'kysely'
import { createRls } from 'kysely-rls'
export const rls = createRls({ role: 'café' })
rls.table('notes').permissive('open', { using: sql\`title = 'naïve'
  or true\` })
`
const CONFIG = "import { rls } from './rls.js'\nexport default { rls, folder: 'dépôt' }\n"
const INLINE = "import { createRls } from 'kysely-rls'\nexport default { rls: createRls(), folder: 'm' }"

const load = (files, options = {}) => loadConfig({ cwd: scratchProject(files).cwd, ...options })
const stateOf = ({ rls }) => registryOf(rls).compiled().state

describe('loadConfig', () => {
  const kinds = {
    'rls.config.ts': `import { defineConfig } from 'kysely-rls/inspect'
      import { rls } from './rls.js'
      enum Folder { Main = 'dépôt' }
      export default defineConfig({ rls, folder: Folder.Main as string })`,
    'rls.config.js': CONFIG,
    'rls.config.mjs':
      "import { rls } from './rls.js'\nexport default { rls, folder: await new URL('dépôt', import.meta.url) }",
    'rls.config.cjs': "module.exports = { rls: require('./rls.ts').rls, folder: 'dépôt' }",
  }
  for (const [name, source] of Object.entries(kinds)) {
    it(`loads ${name} with no set-up`, async () => {
      const { cwd } = scratchProject({ [name]: source, 'rls.ts': REGISTRY })
      const config = await loadConfig({ cwd })
      expect(config).to.include({ file: join(cwd, name), folder: join(cwd, 'dépôt') })
      expect(stateOf(config).roles).to.eql([{ name: 'café', bypass: false }])
    })
  }

  const encodings = {
    'a byte-order mark': (text) => `\ufeff${text}`,
    CRLF: (text) => text.replaceAll('\n', '\r\n'),
    'UTF-16': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
    'big-endian UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  }
  for (const [name, encode] of Object.entries(encodings)) {
    it(`reads a config and its registry with ${name} like clean ones`, async () => {
      const config = await load({ 'rls.config.ts': encode(CONFIG), 'rls.ts': encode(REGISTRY) })
      expect(config.folder).to.match(/dépôt$/)
      expect(stateOf(config)).to.eql(stateOf(await load({ 'rls.config.ts': CONFIG, 'rls.ts': REGISTRY })))
    })
  }

  it('refuses a registry in a code page, which would change its names', async () => {
    const error = await rejection(
      load({ 'rls.config.ts': CONFIG, 'rls.ts': Buffer.from(REGISTRY, 'latin1') }),
    )
    expect(error.message).to.match(/rls\.ts: line 3 is not valid UTF-8: save it as UTF-8/)
  })

  it('refuses a file that is neither TypeScript nor JavaScript', async () => {
    const error = await rejection(load({ 'rls.json': '{}' }, { file: 'rls.json' }))
    expect(error.message).to.include('must end in .ts')
  })

  it("follows tsconfig's paths", async () => {
    const config = await load({
      'tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
      'rls.config.ts': CONFIG.replace('./rls.js', '@/rls'),
      'src/rls.ts': REGISTRY,
    })
    expect(stateOf(config).tables).to.have.length(1)
  })

  it('takes `folder` as relative to the config, wherever it is run from', async () => {
    const { cwd } = scratchProject({ 'db/other.ts': INLINE, 'db/rls.config.ts': INLINE })
    for (const file of ['db/other.ts', 'db'])
      expect((await loadConfig({ cwd, file })).folder).to.equal(join(cwd, 'db/m'))
  })

  it('looks upwards as far as the root of the package, and no further', async () => {
    const { cwd } = scratchProject({
      'package.json': '{}',
      'rls.config.ts': INLINE,
      'src/a': '',
      'inner/package.json': '{}',
    })
    expect((await loadConfig({ cwd: join(cwd, 'src') })).file).to.equal(join(cwd, 'rls.config.ts'))
    expect((await rejection(loadConfig({ cwd: join(cwd, 'inner') }))).message).to.include(
      'run `kysely-rls init`',
    )
  })

  it("lists every problem at once, the registry's too", async () => {
    const error = await rejection(
      load({
        'rls.config.ts': `import { createRls } from 'kysely-rls'
          export default { rls: createRls({ role: 'none' }), foldr: 'm', lockTimeout: '5s', provider: {}, migrator: { table: 'x' } }`,
      }),
    )
    expect(error.code).to.equal('RLS_CONFIG_INVALID')
    for (const part of [
      '6 problems',
      '"foldr"',
      '`folder`',
      '`lockTimeout`',
      '`provider`',
      '"table"',
      '`role` is "none"',
    ]) {
      expect(error.message).to.include(part)
    }
  })

  const mistakes: [string, Record<string, string>, RegExp][] = [
    ['a syntax error', { 'rls.config.ts': '\nexport default {' }, /Unexpected token .*rls\.config\.ts:2:/],
    ['a missing import', { 'rls.config.ts': CONFIG }, /Cannot find module '\.\/rls\.js'$/],
    [
      'an error that it throws',
      { 'rls.config.ts': 'throw new Error("No\\nsecret")' },
      /rls\.config\.ts: No secret$/,
    ],
    ['an empty file', { 'rls.config.ts': '' }, /export default { rls, folder }/],
    ['no default export', { 'rls.config.ts': REGISTRY }, /export default { rls, folder }/],
    [
      'the registry as its default',
      { 'rls.config.ts': `${REGISTRY}export default rls` },
      /export default { rls, folder }/,
    ],
    ['a folder that is a file', { 'rls.config.ts': INLINE, m: '' }, /which is a file/],
    [
      'two configs',
      { 'rls.config.ts': INLINE, 'rls.config.js': INLINE },
      /rls\.config\.ts and rls\.config\.js/,
    ],
    ['a config past the size limit', { 'rls.config.ts': ' '.repeat(2 ** 24 + 1) }, /the limit is 16777216/],
  ]
  for (const [mistake, files, message] of mistakes) {
    it(`names ${mistake} in one line`, async () => {
      const error = await rejection(load(files))
      expect(error.code).to.equal('RLS_CONFIG_INVALID')
      expect(error.message).to.match(message).and.not.include('\n')
    })
  }
})
