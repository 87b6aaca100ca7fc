import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { RlsDialect, type RlsOptions } from '../../../lib/index.js'
import { check } from '../../../lib/inspect/index.js'
import { rejection } from '../../support/rejection.js'
import { type Declare, declared, isolateNotes, type Project, useProject } from '../project.js'

describe('a bypass by policies and readers, for an owner that is no administrator', () => {
  const project = useProject('owner')
  const options = ({ app }: Project): RlsOptions => ({
    bypass: { role: `${app}_admin`, by: 'policies' },
    readers: [`${app}_backup`],
  })
  const as = async (p: Project, role: string, text: string) =>
    (await p.query(`set role ${p.app}_${role}; ${text}`)).map((row) => Object.values(row)[0])
  const drift = (p: Project, given: RlsOptions, declare: Declare = isolateNotes) =>
    check({ db: p.kysely(), rls: declared(declare, { role: p.app, ...given }) })

  /** What organisation 1 and the bypass read through the dialect. */
  async function seen(p: Project, given: RlsOptions) {
    const rls = declared(isolateNotes, { role: p.app, ...given })
    const db = new Kysely<any>({ dialect: new RlsDialect({ pool: p.pool(), rls }) })
    const read = async () =>
      (await db.selectFrom('notes').select('id').orderBy('id').execute()).map((r) => r.id)
    return Promise.all([rls.run({ orgId: 1 }, read), rls.bypass(read)]).finally(() => db.destroy())
  }

  it('give the bypass every row and command, and a reader every row and no write', async () => {
    const p = project()
    const before = await p.snapshot()
    await p.migrate(isolateNotes, options(p))
    expect(await seen(p, options(p))).to.eql([[1], [1, 2]])
    await as(
      p,
      'admin',
      "insert into notes (org_id) values (3); update notes set body = 'x' where org_id = 2",
    )
    expect(await as(p, 'backup', 'select body from notes order by id')).to.eql(['ours', 'x', null])
    for (const write of ['delete from notes', "select nextval('notes_id_seq')", 'truncate notes'])
      expect((await rejection(as(p, 'backup', write))).code).to.equal('42501')
    expect(await drift(p, options(p))).to.eql([])

    await p.allDown()
    expect(await p.snapshot()).to.eql(before)
    expect(await p.admin('table pg_default_acl')).to.eql([])
  })

  it('leave FORCE in force for the owner, its views and its definer functions', async () => {
    const p = project()
    await p.migrate(isolateNotes, options(p))
    await p.query(`
      create view bodies as select body from notes; grant select on bodies to ${p.app};
      create function all_bodies() returns setof text language sql security definer as 'select body from notes'`)
    expect(await p.query('table notes')).to.eql([])
    expect(await p.asOrg(1, 'table bodies')).to.eql(['ours'])
    expect(await p.asOrg(1, 'select all_bodies()')).to.eql(['ours'])
  })

  it('keep another role inside the boundary, and open nothing to a role that no policy names', async () => {
    const p = project()
    await p.admin(`create role ${p.app}_support; create role ${p.app}_stranger;
      grant ${p.app}_support, ${p.app}_stranger to ${p.role('owner')};
      grant select on notes to ${p.app}_support, ${p.app}_stranger`)
    await p.migrate(
      (rls) =>
        rls
          .table('notes')
          .isolateBy('org_id', 'orgId', { allow: 'none' })
          .permissive('support', { to: `${p.app}_support`, using: sql`true` }),
      options(p),
    )
    expect(await as(p, 'support', 'set rls.org_id = 1; select body from notes')).to.eql(['ours'])
    expect(await as(p, 'stranger', 'set rls.org_id = 1; select body from notes')).to.eql([])
  })

  for (const policy of [
    'for select to pg_monitor using (true)',
    'for select using (true)',
    'as restrictive using (body is null)',
  ]) {
    it(`are refused beside a hand-written policy ${policy}`, async () => {
      const p = project()
      const closed: Declare = (rls) => rls.table('notes').isolateBy('org_id', 'orgId', { allow: 'none' })
      await p.migrate(closed)
      await p.query(`create policy by_hand on notes ${policy}`)
      const error = await rejection(p.migrate(closed, options(p)))
      expect(error.code).to.equal('RLS_MIGRATION_INVALID')
      expect(error.message).to.include('by_hand on notes')
      expect(await p.policies()).to.eql(['by_hand', 'rls_isolate_org_id'])
    })
  }

  it('give a reader the Migrator’s tables, undeclared tables and later ones', async () => {
    const p = project()
    await p.query('create table earlier (id serial)')
    await p.migrate(isolateNotes, options(p))
    p.tableMigration('create table later (id int generated always as identity)')
    await p.latest()
    for (const table of ['kysely_migration_lock', 'earlier_id_seq', 'later_id_seq'])
      expect(await as(p, 'backup', `table ${table}`)).to.have.length(1)
    expect(await as(p, 'backup', 'table earlier union table later')).to.eql([])
    expect(await drift(p, options(p))).to.eql([])
  })

  it('let a reader and the bypass role change places, and back', async () => {
    const p = project()
    await p.migrate(isolateNotes, options(p))
    const before = await p.snapshot()
    const swapped: RlsOptions = {
      bypass: { role: `${p.app}_backup`, by: 'policies' },
      readers: [`${p.app}_admin`],
    }
    await p.migrate(isolateNotes, swapped)
    expect(await seen(p, swapped)).to.eql([[1], [1, 2]])
    expect(await drift(p, swapped)).to.eql([])
    await p.down()
    expect(await p.snapshot()).to.eql(before)
  })

  it('take over from the bypass setting, which then opens nothing, and give way to it again', async () => {
    const p = project()
    await p.migrate(isolateNotes, { bypass: 'setting' })
    const withSetting = () => p.asOrg(1, 'set rls.bypass_rls = true; select body from notes')
    expect(await withSetting()).to.have.length(2)
    const before = await p.snapshot()
    await p.migrate(isolateNotes, options(p))
    expect(await seen(p, options(p))).to.eql([[1], [1, 2]])
    expect(await withSetting()).to.eql(['ours'])
    expect(await drift(p, options(p))).to.eql([])
    await p.down()
    expect(await p.snapshot()).to.eql(before)
    expect(await seen(p, { bypass: 'setting' })).to.eql([[1], [1, 2]])
  })

  it('take over from a BYPASSRLS role, which serves both releases until it loses the attribute', async () => {
    const p = project()
    const old = { bypass: { role: `${p.app}_admin` } }
    await p.admin(`create role ${p.app}_admin bypassrls; grant ${p.app}_admin to ${p.role('owner')}`)
    await p.migrate(isolateNotes, old)
    const before = await p.snapshot()
    await p.migrate(isolateNotes, options(p))
    expect(await seen(p, old)).to.eql([[1], [1, 2]])
    await p.down()
    expect(await p.snapshot()).to.eql(before)

    await p.latest()
    await p.admin(`alter role ${p.app}_admin nobypassrls`)
    expect(await seen(p, options(p))).to.eql([[1], [1, 2]])
    expect(await drift(p, options(p))).to.eql([])
  })

  it('refuse a bypass that would miss rows', async () => {
    const p = project()
    await p.migrate(isolateNotes, options(p))
    await p.admin(`grant ${p.app} to ${p.app}_admin`)
    expect((await rejection(seen(p, options(p)))).message).to.include('A restrictive policy on public.notes')
    await p.admin(`revoke ${p.app} from ${p.app}_admin; drop policy rls_bypass on notes`)
    expect((await rejection(seen(p, options(p)))).code).to.equal('RLS_BYPASS_UNCONFIGURED')
  })
})
