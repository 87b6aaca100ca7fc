import { mkdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { build } from 'esbuild'
import { copyCheckout, manifest, ROOT, temporaryFolder } from '../../scripts/checkout.js'
import { runCommand } from '../../scripts/run-command.js'
import { writeFile } from '../docs/workspace.js'
import { installProject, REQUIRE_BANNER, tarball, withDatabase } from './packed.js'
import { followQuickStart } from './quick-start.js'

const PROJECTS = [
  { type: 'module', kysely: '0.28', source: 'the tarball', login: 'superuser' },
  { type: 'commonjs', kysely: '0.28', source: 'the tarball', login: 'owner' },
  { type: 'module', kysely: '0.29', source: 'a git URL', login: 'owner' },
  { type: 'commonjs', kysely: '0.29', source: 'the tarball', login: 'superuser' },
] as const

const RESOLUTIONS = {
  nodenext: { module: 'nodenext' },
  bundler: { module: 'preserve', moduleResolution: 'bundler' },
}

const BESIDE = ['pg', 'tsx', 'express', 'fastify', 'hono', '@types/express', '@types/node', '@types/pg']

async function gitUrl() {
  const { path } = temporaryFolder('git')
  copyCheckout(path)
  const identity = '-c user.name=check -c user.email=check@example.invalid -c commit.gpgsign=false'
  await runCommand(`git init -q && git add -A && git ${identity} commit -qm Copy`, { cwd: path })
  return `git+file://${path}`
}

describe('a project that installs the package', () => {
  let tools: string

  before(async () => {
    tools = join(
      await installProject(['typescript@7', 'node@22'], { allowScripts: { node: true } }),
      'node_modules',
    )
  })

  for (const { type, kysely, source, login } of PROJECTS) {
    describe(`of type ${type}, with Kysely ${kysely}, from ${source}`, () => {
      let cwd: string
      // Kysely 0.29 needs Node 22.
      const environment = (url?: string) => ({
        DATABASE_URL: url,
        PATH: kysely === '0.28' ? process.env.PATH : `${tools}/node/bin:${process.env.PATH}`,
      })

      async function compile(version: string, options: object) {
        const compilerOptions = {
          target: 'es2022',
          types: ['node'],
          strict: true,
          rootDir: 'src',
          ...options,
        }
        writeFile(join(cwd, 'tsconfig.app.json'), JSON.stringify({ compilerOptions, include: ['src'] }))
        const modules = version === '7' ? tools : join(ROOT, 'node_modules')
        await runCommand(`'${modules}/.bin/tsc' -p tsconfig.app.json`, { cwd, env: environment() })
      }

      const runApp = (file: string) =>
        withDatabase('superuser', async (url) => {
          const output = await runCommand(`node '${file}'`, {
            cwd: temporaryFolder('run').path,
            env: environment(url),
          })
          expect(output).to.equal('The app works\n')
        })

      before(async () => {
        const from = source === 'a git URL' ? await gitUrl() : await tarball()
        const beside = BESIDE.map((name) => `${name}@${manifest.devDependencies[name]}`)
        cwd = await installProject([from, `kysely@${kysely}`, ...beside], { type })
        for (const file of ['app.ts', 'servers.ts']) {
          const code = readFileSync(new URL(`consumer/${file}`, import.meta.url), 'utf8')
          writeFile(
            join(cwd, 'src', file),
            kysely === '0.28' ? code.replace('kysely/migration', 'kysely') : code,
          )
        }
      })

      it(`follows the quick start as ${login}, and passes check and audit`, () =>
        withDatabase(login, async (url) => {
          const options = { cwd, env: { ...environment(url), npm_config_offline: 'true' } }
          await followQuickStart(options, type)
          for (const command of ['check', 'audit']) {
            const { findings } = JSON.parse(
              await runCommand(`npx kysely-rls ${command} --format json 2>/dev/null`, options),
            )
            expect(findings.filter(({ severity }) => severity === 'error')).to.deep.equal([])
          }
        }))

      for (const [name, resolution] of Object.entries(RESOLUTIONS)) {
        it(`compiles under TypeScript 7 with ${name}, the declaration files included`, () =>
          compile('7', { ...resolution, noEmit: true }))

        it(`compiles under TypeScript 5.9 with ${name}`, () =>
          compile('5.9', { ...resolution, noEmit: true, skipLibCheck: true }))
      }

      it('runs what the compiler emits', async () => {
        await compile('7', { module: 'nodenext', outDir: 'out', noCheck: true })
        await runApp(join(cwd, 'out/app.js'))
      })

      it('runs as one file from esbuild, beside only the WebAssembly parser of audit', async () => {
        const { path } = temporaryFolder('bundle')
        const parser = 'node_modules/libpg-query'
        mkdirSync(join(path, 'node_modules'))
        symlinkSync(join(cwd, parser), join(path, parser))
        const outfile = join(path, type === 'module' ? 'app.mjs' : 'app.cjs')
        const { warnings } = await build({
          entryPoints: [join(cwd, 'src/app.ts')],
          outfile,
          bundle: true,
          minify: true,
          external: ['libpg-query'],
          platform: 'node',
          ...(type === 'module' ? { format: 'esm', banner: { js: REQUIRE_BANNER } } : { format: 'cjs' }),
        })
        expect(warnings).to.deep.equal([])
        await runApp(outfile)
      })
    })
  }
})
