import { expect } from 'chai'
import { rejection } from '../../support/rejection.js'
import { type Declare, isolateNotes, NOTES, type Project, useProject } from '../project.js'

const isolate =
  (table: string, options = {}): Declare =>
  (rls) =>
    rls.table(table).isolateBy('org_id', 'orgId', options)

/** What a role holds on tables, views and sequences. */
async function held(p: Project, role: string) {
  const rows = await p.admin(
    `select relname || ' ' || lower(privilege_type) as held from pg_class, aclexplode(relacl)
     where pg_get_userbyid(grantee) = $1 order by 1`,
    [role],
  )
  return rows.map((row) => row.held)
}

const exists = async (p: Project, role: string) =>
  (await p.admin('select from pg_roles where rolname = $1', [role])).length === 1

for (const through of ['provider', 'migrate()'] as const) {
  describe(`a rename that comes with another change, through ${through}`, () => {
    const project = useProject('owner', NOTES, through)
    const renameNotes = (p: Project) =>
      p.tableMigration('alter table notes rename to memos', 'alter table memos rename to notes')

    /** An administrator has to make a role with BYPASSRLS for this owner. */
    async function withBypassRole(p: Project) {
      const role = `${p.app}_admin`
      await p.admin(`create role ${role} bypassrls; grant ${role} to ${p.role('owner')}`)
      await p.migrate(isolateNotes, { bypass: { role } })
      expect(await p.query(`set role ${role}; select from notes`)).to.have.length(2)
      return role
    }

    it('leaves nothing to a bypass role that goes, and gives it back on the way down', async () => {
      const p = project()
      const role = await withBypassRole(p)
      const before = await p.snapshot()
      renameNotes(p)
      await p.migrate(isolate('memos'))
      expect(await held(p, role)).to.eql([])
      expect(await p.asOrg(1, 'select body from memos')).to.eql(['ours'])
      expect(await p.check()).to.eql([])
      await p.down()
      await p.down()
      expect(await p.snapshot()).to.eql(before)
    })

    it('leaves it nothing where the renamed table leaves the registry too', async () => {
      const p = project()
      const role = await withBypassRole(p)
      renameNotes(p)
      await p.migrate(() => {})
      expect(await held(p, role)).to.eql([])
    })

    it('leaves nothing to an app role that is replaced', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      renameNotes(p)
      await p.migrate(isolate('memos'), { role: `${p.app}_next` })
      expect(await exists(p, p.app)).to.equal(false)
      expect(await p.check()).to.eql([])
    })

    it('leaves nothing to a bypass by policies that goes', async () => {
      const p = project()
      const role = `${p.app}_admin`
      await p.migrate(isolateNotes, { bypass: { role, by: 'policies' } })
      renameNotes(p)
      await p.migrate(isolate('memos'))
      expect([await exists(p, role), await p.policies()]).to.eql([false, ['rls_allow', 'rls_isolate_org_id']])
    })

    it('takes the commands that the new name does not allow', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      renameNotes(p)
      await p.migrate((rls) => rls.table('memos').unprotected())
      expect(await held(p, p.app)).to.eql(['memos select'])
      expect(await p.check()).to.eql([])
    })

    for (const allow of ['all', 'select'] as const) {
      it(`gives the old name to a new table, while the renamed one allows ${allow}`, async () => {
        const p = project()
        await p.migrate(isolateNotes)
        p.tableMigration(`
          alter table notes rename to old_notes;
          create table notes (id bigserial, org_id integer, body text);
          insert into notes (org_id, body) values (1, 'new'), (2, 'other')`)
        await p.migrate((rls) => [
          isolateNotes(rls),
          isolate('old_notes', allow === 'all' ? {} : { allow })(rls),
        ])
        expect(await p.asOrg(1, 'select body from old_notes')).to.eql(['ours'])
        expect(await p.asOrg(1, 'select body from notes')).to.eql(['new'])
        expect(await p.asOrg(1, 'insert into notes (org_id) values (1) returning org_id')).to.eql([1])
        expect(await p.check()).to.eql([])
      })
    }

    it('swaps the names of two tables with different boundaries', async () => {
      const p = project()
      await p.query(
        "create table memos (team integer, body text); insert into memos values (1, 'a'), (2, 'b')",
      )
      const declare =
        (byOrg: string, byTeam: string): Declare =>
        (rls) => [isolate(byOrg)(rls), rls.table(byTeam).isolateBy('team', 'orgId')]
      await p.migrate(declare('notes', 'memos'))
      p.tableMigration(
        'alter table notes rename to x; alter table memos rename to notes; alter table x rename to memos',
      )
      await p.migrate(declare('memos', 'notes'))
      expect(await p.asOrg(1, 'select body from notes union all select body from memos')).to.eql([
        'a',
        'ours',
      ])
      expect(await p.check()).to.eql([])
    })

    it('follows `alter role … rename`, and goes back', async () => {
      const p = project()
      const next = `${p.app}_next`
      await p.migrate(isolateNotes)
      const before = await p.snapshot()
      p.tableMigration(`alter role ${p.app} rename to ${next}`, `alter role ${next} rename to ${p.app}`)
      await p.migrate(isolateNotes, { role: next })
      expect(await p.query(`set role ${next}; set rls.org_id = 1; select body from notes`)).to.eql([
        { body: 'ours' },
      ])
      expect([await exists(p, p.app), await p.check()]).to.eql([false, []])
      await p.down()
      await p.down()
      expect(await p.snapshot()).to.eql(before)
    })

    it('follows a role that was renamed by hand, which policies name', async () => {
      const p = project()
      const next = `${p.app}_next`
      const bypass = { role: `${p.app}_admin`, by: 'policies' } as const
      await p.migrate(isolateNotes, { bypass })
      await p.admin(`alter role ${p.app} rename to ${next}`)
      await p.migrate(isolateNotes, { role: next, bypass })
      expect([await exists(p, p.app), await p.check()]).to.eql([false, []])
    })
  })
}

describe('a change to `grants: false`', () => {
  const project = useProject('owner')

  it('keeps the roles that the registry still names, and goes back', async () => {
    const p = project()
    const bypass = { role: `${p.app}_admin`, by: 'policies' } as const
    await p.migrate(isolateNotes, { bypass })
    const before = await p.snapshot()
    const { changes } = await p.generate(isolateNotes, { bypass, grants: false })
    expect(changes.filter(({ description }) => description.startsWith('drop the role'))).to.eql([])
    await p.latest()
    expect([await exists(p, p.app), await exists(p, bypass.role)]).to.eql([true, true])
    expect((await rejection(p.asOrg(1, 'select from notes'))).code).to.equal('42501')
    await p.down()
    expect(await p.snapshot()).to.eql(before)
  })

  it('keeps the role and its own grants when the change back is undone, and says so', async () => {
    const p = project()
    await p.migrate(isolateNotes)
    await p.migrate(isolateNotes, { grants: false })
    await p.query(`grant select on notes to ${p.app}`)
    await p.migrate(isolateNotes)
    await p.down()
    expect(await held(p, p.app)).to.eql(['notes select'])
    expect(p.warnings.join()).to.include(`also ran: grant SELECT on public.notes to ${p.app};`)
  })

  it('drops a role that the same change stops naming', async () => {
    const p = project()
    await p.migrate(isolateNotes)
    await p.query(`create role ${p.app}_own`)
    await p.migrate(isolateNotes, { role: `${p.app}_own`, grants: false })
    expect(await exists(p, p.app)).to.equal(false)
  })
})
