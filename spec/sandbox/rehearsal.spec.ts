import { expect } from 'chai'
import { createRls } from '../../lib/index.js'
import { contextActor, LOGIN } from '../../lib/sandbox/actor.js'
import { fullReader } from '../../lib/sandbox/full-reader.js'
import { rehearse } from '../../lib/sandbox/rehearsal.js'
import { rejection } from '../support/rejection.js'
import { scratchDatabase } from '../support/scratch-database.js'

describe('a rehearsal', () => {
  const notes = { schema: 'public', name: 'notes' }
  let scratch, db, app, admin, rls
  const registry = (bypass?) => createRls<any>({ role: app, bypass }).withContext({ org: 'integer' })
  const ids = async (rehearsal) => (await rehearsal.rows('select id from notes order by 1')).map((r) => r.id)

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
    const empty = async (rehearsal) => {
      await rehearsal.become(contextActor(rls, { org: 1 }))
      return (await rehearsal.execute('delete from notes')).numAffectedRows
    }
    expect(await rehearse({ db, rls }, empty)).to.equal(1n)
    const failure = new Error('mine')
    const failing = (rehearsal) => empty(rehearsal).then(() => Promise.reject(failure))
    expect(await rejection(rehearse({ db, rls }, failing))).to.equal(failure)
    expect(await scratch.admin('select id from notes')).to.have.length(2)
  })

  it('leaves nothing of one actor to the next, and undoes an attempt', async () => {
    await rehearse({ db, rls }, async (rehearsal) => {
      await rehearsal.become(contextActor(rls, { org: 1 }))
      const refused = await rehearsal.attempt(async () => {
        await rehearsal.become(contextActor(rls, { org: 2 }))
        await rehearsal.execute('insert into notes values (3, 1)')
      })
      expect(refused).to.include({ ok: false, code: '42501' })
      expect(await ids(rehearsal)).to.eql([1])
      await rehearsal.become(LOGIN)
      expect(await ids(rehearsal)).to.eql([])
    })
  })

  it("is a savepoint inside the caller's transaction", async () => {
    await db.transaction().execute(async (trx) => {
      await rehearse({ db: trx, rls }, (rehearsal) => rehearsal.become(contextActor(rls, { org: 1 })))
      const [row] = await rehearse({ db: trx }, (rehearsal) => rehearsal.rows('select current_user as name'))
      expect(row).to.eql({ name: scratch.role('owner') })
    })
  })

  it('names the grant that lets the login switch role', async () => {
    const become = (role) => rejection(rehearse({ db }, (r) => r.become(contextActor(undefined, null, role))))
    expect((await become(scratch.role('other'))).message).to.contain(`grant "${scratch.role('other')}" to`)
    expect((await become(scratch.role('gone'))).message).to.contain('does not exist')
    expect((await become('none')).code).to.equal('RLS_ARGUMENT_INVALID')
  })

  it('finds who reads every row of a forced table, if anyone does', async () => {
    const read = (options) =>
      rehearse(options, async (rehearsal) => {
        const reader = await fullReader(rehearsal, notes)
        return reader && (await rehearsal.become(reader).then(() => ids(rehearsal)))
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
