import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { build } from 'esbuild'
import { manifest, temporaryFolder } from '../../scripts/checkout.js'
import { runCommand } from '../../scripts/run-command.js'
import { writeFile } from '../docs/workspace.js'
import { installProject, REQUIRE_BANNER, tarball, withDatabase } from './packed.js'

const WORKING = {
  as: [{ id: 1 }],
  assertHidden: 'passed',
  matrix: 'some',
  explain: 'allowed',
  verify: 'holds',
  importDatabase: ['orgId'],
}

describe('a bundle of the tools that does not mark libpg-query as external', () => {
  let project: string

  before(async () => {
    project = await installProject([await tarball(), 'kysely@0.28', `pg@${manifest.devDependencies.pg}`])
    writeFile(join(project, 'tools.ts'), readFileSync(new URL('consumer/tools.ts', import.meta.url), 'utf8'))
  })

  for (const format of ['esm', 'cjs'] as const) {
    describe(`as ${format}`, () => {
      async function run(folder: string, cwd: string) {
        const outfile = join(folder, format === 'esm' ? 'tools.mjs' : 'tools.cjs')
        const { warnings } = await build({
          entryPoints: [join(project, 'tools.ts')],
          outfile,
          bundle: true,
          platform: 'node',
          format,
          banner: { js: format === 'esm' ? REQUIRE_BANNER : '' },
        })
        expect(warnings).to.deep.equal([])
        const output = await withDatabase('superuser', (url) =>
          runCommand(`node '${outfile}' 2>/dev/null`, { cwd, env: { DATABASE_URL: url } }),
        )
        return JSON.parse(output)
      }
      const elsewhere = () => temporaryFolder('bundle').path

      it('works when it lies in the project', async () => {
        expect(await run(join(project, 'out'), elsewhere())).to.deep.equal(WORKING)
      })

      it('works when it is run from the project', async () => {
        expect(await run(elsewhere(), project)).to.deep.equal(WORKING)
      })

      it('names the fix where nothing is installed, and still runs a test block', async () => {
        const { as, ...parsing } = await run(elsewhere(), elsewhere())
        expect(as).to.deep.equal(WORKING.as)
        expect(Object.keys(parsing)).to.have.length(5)
        for (const error of Object.values(parsing)) {
          expect(error).to.match(/^RLS_UNSUPPORTED: .*mark libpg-query as external/)
        }
      })
    })
  }
})
