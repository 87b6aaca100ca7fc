import { execFile } from 'node:child_process'
import { cpSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect } from 'chai'
import { build } from 'esbuild'
import * as kysely from 'kysely'
import { tempFolder } from '../support/migrate.js'
import { scratchDatabase } from '../support/scratch-database.js'
import { skip } from '../support/skip.js'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** A copy of the example with this package installed as JavaScript, so that no loader helps it along. */
async function installExample() {
  const top = tempFolder()
  const example = join(top, 'example')
  const installed = join(example, 'node_modules/kysely-rls')
  symlinkSync(join(ROOT, 'node_modules'), join(top, 'node_modules'), 'junction')
  cpSync(join(ROOT, 'examples/kysely-ctl'), example, { recursive: true })
  cpSync(join(ROOT, 'package.json'), join(installed, 'package.json'))
  writeFileSync(join(example, 'package.json'), '{ "type": "module" }')
  await build({
    entryPoints: ['lib/index.ts', 'lib/migration/index.ts'],
    absWorkingDir: ROOT,
    outdir: join(installed, 'dist'),
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
  })
  return example
}

describe('the kysely-ctl example', () => {
  it('migrates tables and policies up and down, and its next migration sorts last', async function () {
    if (typeof (kysely as any).Migrator !== 'function')
      skip(this, 'kysely-ctl 0.20 does not take Kysely 0.29')
    const [cwd, scratch] = [await installExample(), await scratchDatabase()]
    const bin = join(ROOT, 'node_modules/kysely-ctl/dist/bin.mjs')
    const env = { ...process.env, NODE_OPTIONS: '', DATABASE_URL: scratch.url }
    const ctl = (...args: string[]) =>
      promisify(execFile)(process.execPath, [bin, 'migrate', ...args, '--no-outdated-check'], { cwd, env })
    try {
      await ctl('latest')
      const rows = await scratch.query(`
        insert into notes (org_id, body) values (1, 'ours'), (2, 'theirs');
        set role ctl_example_app; set rls.org_id = 1; select body from notes`)
      expect(rows).to.eql([{ body: 'ours' }])
      for (const _ of ['upgrade', 'isolate_notes']) await ctl('down')
      expect(await scratch.query('table pg_policies')).to.eql([])
      await ctl('make', 'tags')
      expect(readdirSync(join(cwd, 'migrations')).sort().at(-2)).to.match(/^\d{13}_tags\.ts$/)
    } finally {
      await scratch.drop()
    }
  })
})
