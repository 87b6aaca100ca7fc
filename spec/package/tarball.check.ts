import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { build } from 'esbuild'
import { ENTRIES, manifest, ROOT } from '../../scripts/checkout.js'
import { runCommand, tryCommand } from '../../scripts/run-command.js'
import { serverUrl } from '../support/server.js'
import { installProject, tarball } from './packed.js'

const packageOf = (path: string) => path.match(/.*node_modules\/((?:@[^/]+\/)?[^/]+)/)?.[1]
const lockIn = (folder: string) =>
  JSON.parse(readFileSync(join(folder, 'package-lock.json'), 'utf8')).packages

describe('the tarball', () => {
  let cwd: string

  before(async () => {
    cwd = await installProject([await tarball(), 'kysely@0.28'])
  })

  it('passes publint', async () => {
    await runCommand(`node_modules/.bin/publint run --strict '${await tarball()}'`, { cwd: ROOT })
  })

  it('passes attw, in every resolution mode', async () => {
    await runCommand(`node_modules/.bin/attw '${await tarball()}'`, { cwd: ROOT })
  })

  it('holds the build, the README and the licence alone', async () => {
    const files = (await runCommand(`tar -tzf '${await tarball()}'`, { cwd })).trim().split('\n')
    const rest = files
      .map((file) => file.slice('package/'.length))
      .filter((file) => !file.startsWith('dist/'))
    expect(rest).to.have.members(['package.json', 'README.md', 'LICENSE'])
  })

  it('installs no development tool, driver or framework, and runs no install script', () => {
    const installed = lockIn(cwd)
    const names = Object.keys(installed).map(packageOf)
    expect(names).to.include.members(Object.keys(manifest.dependencies))
    expect(names.filter((name) => name && name in manifest.devDependencies)).to.deep.equal(['kysely'])
    expect(Object.keys(installed).filter((path) => installed[path].hasInstallScript)).to.deep.equal([])
  })

  it('gives the same names to import and require, with no optional peer installed', async () => {
    const script = `
      for (const specifier of ${JSON.stringify(ENTRIES.map(({ specifier }) => specifier))}) {
        const names = Object.keys(require(specifier)).sort()
        import(specifier).then((module) => assert.deepEqual(Object.keys(module), names))
      }`
    expect(await runCommand(`node -e '${script}'`, { cwd })).to.equal('')
  })

  for (const contents of ["export * from 'kysely-rls'", "require('kysely-rls')"]) {
    it(`reaches only base, context, policy, dialect and ajv from ${contents}`, async () => {
      const { metafile } = await build({
        stdin: { contents, resolveDir: cwd },
        absWorkingDir: cwd,
        bundle: true,
        platform: 'node',
        write: false,
        metafile: true,
      })
      const own = Object.entries(metafile.inputs).filter(([path]) => packageOf(path) === manifest.name)
      const layers = own.map(([path]) => path.match(/dist\/(?:cjs\/)?([^/]+)/)?.[1])
      expect([...new Set(layers)]).to.have.members(['index.js', 'base', 'context', 'policy', 'dialect'])
      const imported = own.flatMap(([, { imports }]) => imports.map(({ path }) => packageOf(path) ?? path))
      const packages = new Set(imported.filter((name) => !name.startsWith('node:')))
      expect([...packages]).to.have.members([manifest.name, 'kysely', 'ajv', 'ajv-formats'])
    })
  }

  it('has a command that says to install pg when it is missing', async () => {
    expect(await runCommand('npx --no -- kysely-rls --version', { cwd })).to.equal(`${manifest.version}\n`)
    const { exitCode, output } = await tryCommand('npx --no -- kysely-rls audit', {
      cwd,
      env: { DATABASE_URL: await serverUrl() },
    })
    expect(exitCode).to.equal(2)
    expect(output).to.match(/install pg/)
  })

  it('comes from a lock file that names no registry', () => {
    const locked = lockIn(ROOT)
    expect(Object.keys(locked).filter((path) => locked[path].resolved)).to.deep.equal([])
  })
})
