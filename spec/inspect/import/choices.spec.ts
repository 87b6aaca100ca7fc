import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { loadParser } from '../../../lib/analysis/expression/parser.js'
import { readCatalog } from '../../../lib/catalog/read-catalog.js'
import { IMPORTED_PARTS, planImport } from '../../../lib/inspect/import/plan-import.js'
import { importDatabase } from '../../../lib/inspect/index.js'
import { rejection } from '../../support/rejection.js'
import { runCli } from '../../support/run-cli.js'
import { type ScratchDatabase, scratchDatabase } from '../../support/scratch-database.js'
import { scratchProject } from '../../support/scratch-project.js'

describe('what import takes and refuses', () => {
  let scratch: ScratchDatabase
  let db
  const refusal = async (files: Record<string, string>, options = {}) => {
    const { cwd } = scratchProject(files)
    const listing = () => readdirSync(cwd, { recursive: true }).sort()
    const before = listing()
    const error = await rejection(importDatabase({ db, out: cwd, ...options }))
    expect(listing()).to.deep.equal(before)
    for (const [path, text] of Object.entries(files))
      expect(readFileSync(join(cwd, path), 'utf8')).to.equal(text)
    return error
  }

  before(async () => {
    scratch = await scratchDatabase()
    db = scratch.kysely()
    await scratch.query(`
      create schema storage; create schema empty;
      create table notes (id int); create table storage.objects (id int);
      alter table notes enable row level security; alter table storage.objects enable row level security`)
  })
  after(() => scratch.drop())

  for (const file of [
    'rls.ts',
    'rls.js',
    'rls.config.ts',
    'rls.config.mjs',
    'migrations/rls.lock.json',
    'migrations',
  ]) {
    it(`writes nothing where there is already a file ${file}`, async () => {
      expect((await refusal({ [file]: 'mine' })).name).to.equal('RlsError')
    })
  }

  it('refuses a schema or a role that does not exist, and a role that ignores policies', async () => {
    expect((await refusal({}, { schemas: ['Public'] })).message).to.contain('use empty, public, storage')
    expect((await refusal({}, { role: scratch.role('none') })).code).to.equal('RLS_ARGUMENT_INVALID')
    const { name } = await scratch.createLogin('exempt', 'bypassrls')
    expect((await refusal({}, { role: name })).code).to.equal('RLS_ROLE_UNSAFE')
  })

  it('names policies that recurse, and writes nothing', async () => {
    await scratch.query('create policy loop on notes using (id in (select id from notes))')
    const error = await refusal({})
    await scratch.query('drop policy loop on notes')
    expect(error.code).to.equal('RLS_POLICY_INVALID')
    expect(error.message).to.contain('public.notes (policy "loop") reads public.notes')
  })

  it('takes only the schemas that are named, and says so when they hold nothing', async () => {
    const imported = (schemas) => importDatabase({ db, out: scratchProject().cwd, schemas })
    expect(await imported(undefined)).to.deep.include({ tables: 2, warnings: [] })
    expect(await imported(['storage'])).to.deep.include({ tables: 1, warnings: [] })
    expect((await imported(['empty'])).warnings[0]).to.contain('No table has row-level security')
  })

  it('needs no privilege on anything', async () => {
    await scratch.query('create table kysely_migration (name text)')
    const { url } = await scratch.createLogin('reader')
    expect(await importDatabase({ db: scratch.kysely(url), out: scratchProject().cwd })).to.include({
      tables: 2,
    })
  })

  it("leaves out another owner's tables, so that the migration runs", async () => {
    const hosted = await scratchDatabase('owner')
    const platform = hosted.role('platform')
    await hosted.query('create table notes (id int); alter table notes enable row level security')
    await hosted.admin(`create role ${platform}; create table jobs (id int); create policy p on jobs using (true);
      alter table jobs enable row level security, owner to ${platform}`)
    const { url } = await hosted.createLogin('reader')
    const { cwd } = scratchProject()
    // A login that owns nothing stands for the owner of the database.
    for (const [login, out] of [
      [url, scratchProject().cwd],
      [hosted.url, cwd],
    ]) {
      expect(await importDatabase({ db: hosted.kysely(login), out })).to.deep.include({
        tables: 1,
        warnings: [
          `Left out what ${platform} owns, since ${hosted.role('owner')} could not migrate it: public.jobs.`,
        ],
      })
    }
    const { code, stderr } = await runCli(['migrate'], { cwd, env: { DATABASE_URL: hosted.url } })
    expect(code, stderr).to.equal(0)
    await hosted.drop()
  })

  // Role names span the cluster, so these two are given to the catalog as data.
  it("leaves Supabase's own tables out unless their schema is named", async () => {
    const parser = await loadParser()
    const live = await readCatalog(db, IMPORTED_PARTS)
    const catalog = {
      ...live,
      relations: live.relations.map((table) => ({ ...table, owner: 'supabase_admin' })),
    }
    const plan = planImport(catalog, parser, {})
    expect(plan.tables.map(({ name }) => name)).to.deep.equal(['notes'])
    expect(plan.warnings).to.deep.equal(['Left out the tables that Supabase owns in storage.'])
    expect(planImport(catalog, parser, { schemas: ['storage'] }).tables).to.have.length(1)
  })

  it('does not take a role named "PUBLIC" for everyone', async () => {
    await scratch.query('create policy p on notes using (true)')
    const parser = await loadParser()
    const catalog: any = await readCatalog(db, IMPORTED_PARTS)
    catalog.relations.find(({ name }) => name === 'notes').policies[0].roles = ['PUBLIC']
    expect(() => planImport(catalog, parser, {})).to.throw('rename that role')
  })
})
