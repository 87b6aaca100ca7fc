import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { type Declare, isolateNotes, NOTES, type Project, useProject } from '../project.js'

const withPolicy =
  (using: any): Declare =>
  (rls) =>
    rls.table('notes').isolateBy('org_id', 'orgId').restrictive('extra', { using })

describe('what stands in the way of a migration', () => {
  const project = useProject('owner', NOTES, 'migrate()')

  describe('an enum value that the same run adds', () => {
    async function addValue(p: Project) {
      await p.query(`
        create type status as enum ('open'); alter table notes add status status default 'open'`)
      await p.migrate(isolateNotes)
      p.tableMigration("alter type status add value 'archived'")
    }

    it('is refused with steps that work', async () => {
      const p = project()
      await addValue(p)
      await p.generate(withPolicy((eb) => eb('status', '!=', 'archived')))
      const error = await rejection(p.latest())
      expect(error.code).to.equal('RLS_MIGRATION_FAILED')
      expect(error.message).to.include('public.notes').and.include('`kysely-rls migrate up`')
      await p.up()
      await p.latest()
      expect(await p.check()).to.eql([])
    })

    it('is no obstacle to a policy that compares it as text', async () => {
      const p = project()
      await addValue(p)
      expect(await p.migrate(withPolicy(sql`status::text != 'archived'`))).to.have.length(2)
    })
  })

  it('an owner who may not create in any schema is told that `down` will not restore an earlier grant', async () => {
    const p = project()
    await p.query(`create role ${p.app}; grant select on notes to ${p.app}`)
    await p.migrate(() => {})
    await p.admin(`alter schema public owner to current_user;
        grant usage on schema public to ${p.role('owner')} with grant option`)
    await p.migrate(isolateNotes)
    expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
    expect(p.warnings.join()).to.include('Going down will do only what the file shows')
    await p.down()
    expect(await p.policies()).to.eql([])
  })

  it('an owner who may not create in `public` keeps the record for `down` in another schema', async () => {
    const p = project()
    await p.query(`create schema own; create role ${p.app}; grant select on notes to ${p.app}`)
    await p.admin('alter schema public owner to current_user')
    const before = await p.snapshot()
    const migrator = { migrationTableSchema: 'own' }
    await p.generate(isolateNotes)
    await p.latest(migrator)
    expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
    await p.down(migrator)
    expect(await p.snapshot()).to.eql(before)
  })

  it('a `begin atomic` function that a reviewer added to the file runs whole', async () => {
    const p = project()
    const { path, sql: text } = await p.generate(withPolicy(sql`is_short(body)`))
    const added = `create function is_short(body text) returns boolean language sql
      begin atomic
        select 1;
        select case when length(body) < 5 then true else false end;
      end;`
    writeFileSync(path!, text!.replace('-- public.notes', `${added}\n$&`))
    await p.latest()
    expect([await p.asOrg(1, 'select body from notes'), await p.asOrg(2, 'select body from notes')]).to.eql([
      ['ours'],
      [],
    ])
  })

  it('a column that another branch dropped is named, with steps that work', async () => {
    const p = project()
    await p.migrate(isolateNotes)
    const lock = join(p.folder, 'rls.lock.json')
    const earlierLock = readFileSync(lock)
    p.tableMigration('alter table notes drop body')
    const { path } = await p.generate(withPolicy((eb) => eb('body', '!=', '')))
    const error = await rejection(p.latest())
    expect(error.code).to.equal('RLS_MIGRATION_FAILED')
    expect(error.message).to.include('public.notes').and.include('body').and.include('restore the lock')

    rmSync(path!)
    writeFileSync(lock, earlierLock)
    await p.migrate(withPolicy((eb) => eb('id', '>', 0)))
    expect(await p.check()).to.eql([])
  })
})

describe('a text field against a column of another type', () => {
  const project = useProject('owner', "create type region as enum ('eu', 'us')", 'migrate()')
  const byCode: Declare = (rls) =>
    (rls.withContext({ code: 'text' }) as any).table('shops').isolateBy('code', 'code')
  const create = (p: Project, type: string) =>
    p.query(`create table shops (code ${type}); create index on shops (code)`)
  const plan = async (p: Project) =>
    (await p.asOrg(1, "set rls.code = 'eu'; set enable_seqscan = off; explain select from shops")).join('\n')

  for (const type of ['uuid', 'integer', 'region']) {
    it(`names the table, the ${type} column and the fix`, async () => {
      const p = project()
      await create(p, type)
      const error = await rejection(p.migrate(byCode))
      expect(error.code).to.equal('RLS_MIGRATION_FAILED')
      expect(error.message)
        .to.include('public.shops')
        .and.include('the column code')
        .and.include('withContext')
      expect(await p.policies()).to.eql([])
    })
  }

  it('uses the index of an enum under the cast that the error suggests', async () => {
    const p = project()
    await create(p, 'region')
    await p.migrate((rls) =>
      (rls.withContext({ code: 'text' }) as any)
        .table('shops')
        .permissive('own', { using: (eb, ctx) => eb('code', '=', eb.cast(ctx.code, sql`region`)) }),
    )
    expect(await plan(p)).to.include('Index Cond')
  })

  for (const type of ['citext', 'char(8)']) {
    it(`refuses to lose the index of ${type}, and names one that serves`, async () => {
      const p = project()
      await p.admin('create extension if not exists citext')
      await create(p, type)
      const error = await rejection(p.migrate(byCode))
      expect(error.code).to.equal('RLS_MIGRATION_INVALID')
      expect(error.message).to.include('public.shops.code')
      await p.query(error.message.split('\n').at(-1))
      await p.latest()
      expect(await plan(p)).to.include('Index Cond')
    })
  }

  it('refuses to lose the index under alsoVisible too', async () => {
    const p = project()
    await create(p, 'char(8)')
    const shared: Declare = (rls) =>
      (rls.withContext({ code: 'text' }) as any)
        .table('shops')
        .isolateBy('code', 'code', { alsoVisible: (eb) => eb('code', 'is', null) })
    expect((await rejection(p.migrate(shared))).message).to.include('public.shops.code')
  })

  it("names a membership's table and column", async () => {
    const p = project()
    await p.query('create table members (org_id integer, user_id uuid)')
    const members: Declare = (rls) =>
      (rls.withContext({ code: 'text' }) as any).membership('members', {
        tenant: 'org_id',
        user: 'user_id',
        field: 'code',
      })
    expect((await rejection(p.migrate(members))).message)
      .to.include('public.members')
      .and.include('the column user_id')
  })

  it('uses the index of varchar and of a domain over text', async () => {
    const p = project()
    await p.query('create domain code as varchar(8)')
    await create(p, 'code')
    await p.migrate(byCode)
    expect(await plan(p)).to.include('Index Cond')
  })
})

describe('column grants that were made by hand', () => {
  const project = useProject('owner', NOTES, 'migrate()')
  const limit = (p: Project) => p.query(`create role ${p.app}; grant update (body) on notes to ${p.app}`)

  it('are not extended to every column in silence, and come back on the way down', async () => {
    const p = project()
    await limit(p)
    const before = await p.snapshot()
    await p.migrate(isolateNotes)
    expect(p.warnings).to.have.length(1)
    expect(p.warnings[0])
      .to.include('update on only these columns of public.notes: body')
      .and.include('.columns(')
    await p.down()
    expect(await p.snapshot()).to.eql(before)
  })

  it('stay as they are, with no warning, once they are declared', async () => {
    const p = project()
    await limit(p)
    await p.migrate((rls) => (isolateNotes(rls) as any).columns({ update: ['body'] }))
    expect(p.warnings).to.eql([])
    expect((await rejection(p.asOrg(1, 'update notes set id = 9'))).code).to.equal('42501')
  })
})
