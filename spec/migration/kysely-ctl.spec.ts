import { execFile } from 'node:child_process'
import { cpSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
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

const REBUILD = `import { sql } from 'kysely'
export const up = (db) => sql\`
  alter table notes no force row level security;
  create table copy as table notes; drop table notes; alter table copy rename to notes\`.execute(db)
export const down = up`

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
  it('migrates tables and policies up and down, protects a rebuilt table again, and its next migration sorts last', async function () {
    if (typeof (kysely as any).Migrator !== 'function')
      skip(this, 'kysely-ctl 0.20 does not take Kysely 0.29')
    const [cwd, scratch] = [await installExample(), await scratchDatabase('owner')]
    const bin = join(ROOT, 'node_modules/kysely-ctl/dist/bin.mjs')
    const env = { ...process.env, NODE_OPTIONS: '', DATABASE_URL: scratch.url }
    const ctl = (...args: string[]) =>
      promisify(execFile)(process.execPath, [bin, 'migrate', ...args, '--no-outdated-check'], { cwd, env })
    try {
      await ctl('latest')
      await scratch.admin("insert into notes (org_id, body) values (1, 'ours'), (2, 'theirs')")
      const rows = await scratch.query('set role ctl_example_app; set rls.org_id = 1; select body from notes')
      expect(rows).to.eql([{ body: 'ours' }])

      writeFileSync(join(cwd, 'migrations/1900000000000_rebuild.ts'), REBUILD)
      const { stderr } = await ctl('latest')
      expect(stderr).to.contain('public.notes: Row-level security is off')
      const asTenant = 'set role ctl_example_app; set rls.org_id = 2; select body from notes'
      expect(await scratch.query(asTenant)).to.eql([{ body: 'theirs' }])
      await ctl('down')
      expect(await scratch.query(asTenant)).to.eql([{ body: 'theirs' }])
      rmSync(join(cwd, 'migrations/1900000000000_rebuild.ts'))

      for (const _ of ['upgrade', 'isolate_notes']) await ctl('down')
      expect(await scratch.query('table pg_policies')).to.eql([])
      await ctl('make', 'tags')
      expect(readdirSync(join(cwd, 'migrations')).sort().at(-2)).to.match(/^\d{13}_tags\.ts$/)
    } finally {
      await scratch.drop()
    }
  })
})
