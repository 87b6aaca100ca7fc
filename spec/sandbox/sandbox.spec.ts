import { expect } from 'chai'
import { RoleGraph } from '../../lib/analysis/access/role-graph.js'
import { loadParser } from '../../lib/analysis/expression/parser.js'
import { readCatalog } from '../../lib/catalog/read-catalog.js'
import { createRls } from '../../lib/index.js'
import { contextCaller, LOGIN } from '../../lib/sandbox/caller.js'
import { fullReader } from '../../lib/sandbox/full-reader.js'
import { inSandbox } from '../../lib/sandbox/sandbox.js'
import { rejection } from '../support/rejection.js'
import { scratchDatabase } from '../support/scratch-database.js'

describe('a sandbox', () => {
  let scratch, db, app, admin, rls
  const registry = (bypass?) => createRls<any>({ role: app, bypass }).withContext({ org: 'integer' })
  const ids = async (sandbox) => (await sandbox.rows('select id from notes order by 1')).map((r) => r.id)

  before(async () => {
    scratch = await scratchDatabase('owner')
    db = scratch.kysely()
    app = scratch.role('app')
    admin = scratch.role('admin')
    rls = registry()
    await scratch.admin(`create role ${app}; create role ${admin} bypassrls; create role ${scratch.role('other')};
      grant ${app}, ${admin} to ${scratch.role('owner')}`)
    await scratch.query(`
      create table notes (id int primary key, org int); insert into notes values (1, 1), (2, 2);
      alter table notes enable row level security, force row level security;
      create policy own on notes using (org = nullif(current_setting('rls.org', true), '')::int);
      create policy rls_bypass on notes using (current_setting('rls.bypass_rls', true) = 'true');
      grant all on notes to ${app}, ${admin}`)
  })
  after(() => scratch.drop())

  it('rolls back whether the block returns or throws', async () => {
    const empty = async (sandbox) => {
      await sandbox.become(contextCaller(rls, { org: 1 }))
      return (await sandbox.execute('delete from notes')).numAffectedRows
    }
    expect(await inSandbox({ db, rls }, empty)).to.equal(1n)
    const failure = new Error('mine')
    const failing = (sandbox) => empty(sandbox).then(() => Promise.reject(failure))
    expect(await rejection(inSandbox({ db, rls }, failing))).to.equal(failure)
    expect(await scratch.admin('select id from notes')).to.have.length(2)
  })

  it('leaves nothing of one caller to the next, and undoes an attempt', async () => {
    await inSandbox({ db, rls }, async (sandbox) => {
      await sandbox.become(contextCaller(rls, { org: 1 }))
      const refused = await sandbox.attempt(async () => {
        await sandbox.become(contextCaller(rls, { org: 2 }))
        await sandbox.execute('insert into notes values (3, 1)')
      })
      expect(refused).to.include({ ok: false, code: '42501' })
      expect(await ids(sandbox)).to.eql([1])
      await sandbox.become(LOGIN)
      expect(await ids(sandbox)).to.eql([])
    })
  })

  it("is a savepoint inside the caller's transaction", async () => {
    await db.transaction().execute(async (trx) => {
      await inSandbox({ db: trx, rls }, (sandbox) => sandbox.become(contextCaller(rls, { org: 1 })))
      const [row] = await inSandbox({ db: trx }, (sandbox) => sandbox.rows('select current_user as name'))
      expect(row).to.eql({ name: scratch.role('owner') })
    })
  })

  it('says which role a caller runs as, also where the connection starts with one', async () => {
    const roleOf = (db, caller) => inSandbox({ db, rls }, (sandbox) => sandbox.become(caller))
    expect(await roleOf(db, contextCaller(rls, null))).to.equal(app)
    expect(await roleOf(db, LOGIN)).to.equal(scratch.role('owner'))
    expect(await roleOf(scratch.kysely(`${scratch.url}?options=-crole%3D${admin}`), LOGIN)).to.equal(admin)
  })

  it('names the grant that lets the login switch role', async () => {
    const become = (role) =>
      rejection(inSandbox({ db }, (r) => r.become(contextCaller(undefined, null, role))))
    expect((await become(scratch.role('other'))).message).to.contain(`grant "${scratch.role('other')}" to`)
    expect((await become(scratch.role('gone'))).message).to.contain('does not exist')
    expect((await become('none')).code).to.equal('RLS_ARGUMENT_INVALID')
  })

  it('finds who reads every row of a forced table, if anyone does', async () => {
    const read = (options) =>
      inSandbox(options, async (sandbox) => {
        const catalog = await readCatalog(sandbox.db, ['roles', 'memberships'])
        const inspection = { sandbox, graph: new RoleGraph(catalog), parser: await loadParser() }
        const reader = await fullReader(inspection, catalog.relations[0])
        return reader && (await sandbox.become(reader).then(() => ids(sandbox)))
      })
    expect(await read({ db, rls })).to.equal(undefined)
    expect(await read({ db: scratch.kysely(scratch.adminUrl), rls })).to.eql([1, 2])
    expect(await read({ db, rls: registry({ role: admin }) })).to.eql([1, 2])
    expect(await read({ db, rls: registry({ role: scratch.role('other') }) })).to.equal(undefined)
    expect(await read({ db, rls: registry('setting') })).to.eql([1, 2])
    await scratch.query('create policy narrow on notes as restrictive using (id = 1)')
    expect(await read({ db, rls: registry('setting') })).to.equal(undefined)
  })
})
