import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { skip } from '../../support/skip.js'
import { type Declare, isolateNotes, NOTES, useProject } from '../project.js'

const REBUILD = `
  alter table notes no force row level security;
  create table copy (id serial primary key, org_id integer not null, body varchar(40));
  insert into copy (org_id, body) select org_id, body from notes order by id;
  drop table notes cascade;
  alter table copy rename to notes`

const withShort: Declare = (rls) =>
  (isolateNotes(rls) as any).restrictive('short', { using: sql`length(body) < 30` })

for (const through of ['provider', 'migrate()'] as const) {
  describe(`a run that confirms its result, through ${through}`, () => {
    const project = useProject('owner', `${NOTES} create view bodies as select body from notes`, through)
    const isolated = async () => {
      expect(await project().asOrg(1, 'select body from notes')).to.eql(['ours'])
      expect(await project().asOrg(2, 'select body from notes')).to.eql(['theirs'])
    }

    for (const disableTransactions of [false, true]) {
      it(`protects a rebuilt table again, up and down, ${disableTransactions ? 'without' : 'in'} a transaction`, async () => {
        const p = project()
        await p.migrate((rls) => rls.table('notes').isolateBy('org_id', 'orgId', { default: true }))
        p.tableMigration(REBUILD, REBUILD)
        for (const run of [p.latest, p.down]) {
          await run({ disableTransactions })
          await isolated()
          expect(await p.check()).to.eql([])
        }
        expect(p.warnings[0]).to.contain('public.notes: Row-level security is off')
        expect(await p.admin("select proname from pg_proc where proname ~ 'at_commit'")).to.eql([])
      })
    }

    it('puts back the policies of its time when a run stops before a later policy migration', async () => {
      const p = project()
      await p.migrate(withShort)
      p.tableMigration(REBUILD, REBUILD)
      await p.generate((rls) => rls.table('notes').permissive('open', { using: sql`true` }))
      for (const runs of [[p.up], [p.latest, p.down, p.down]]) {
        for (const run of runs) await run()
        expect(await p.policies()).to.eql(['rls_allow', 'rls_isolate_org_id', 'short'])
        await isolated()
      }
    })

    it('protects a table that is declared and then rebuilt in one run', async () => {
      const p = project()
      await p.query('create table tags (label text)')
      await p.generate(isolateNotes)
      p.tableMigration(REBUILD)
      await p.migrate((rls) => [isolateNotes(rls), rls.table('tags').unprotected()])
      await isolated()
      expect(await p.check()).to.eql([])
    })

    it('leaves a table closed that is rebuilt and leaves the registry in one run', async () => {
      const p = project()
      await p.generate(isolateNotes)
      p.tableMigration(REBUILD)
      await p.migrate(() => {})
      expect(await p.query('select body from notes')).to.eql([])
      expect(await p.admin('select body from notes')).to.have.length(2)
    })

    it('protects a table that comes back on the way down', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      p.tableMigration('drop table notes cascade', NOTES)
      await p.migrate(() => {})
      await p.down()
      await p.down()
      expect(await p.policies()).to.eql(['rls_allow', 'rls_isolate_org_id'])
      expect(await p.query('select body from notes')).to.eql([])
    })

    it('puts nothing back between table migrations, which were written for what the one before left', async () => {
      const p = project()
      await p.generate(withShort)
      p.tableMigration(REBUILD)
      p.tableMigration(
        "update notes set body = body || ''; create policy short on notes as restrictive using (true)",
      )
      p.tableMigration('alter table notes drop body cascade; alter table notes add body text')
      p.tableMigration("update notes set body = case org_id when 1 then 'ours' else 'theirs' end")
      await p.latest()
      await isolated()
      expect(await p.check()).to.eql([])
    })

    it('keeps a declared view granted and under the policies', async function () {
      const p = project()
      if (p.version < 15) skip(this, 'security_invoker needs PostgreSQL 15')
      await p.migrate((rls) => [isolateNotes(rls), rls.view('bodies')])
      p.tableMigration(
        'drop view bodies; create view bodies as select upper(body)::varchar(40) as body from notes',
        'create or replace view bodies as select body from notes',
      )
      await p.latest()
      expect(await p.asOrg(1, 'table bodies')).to.eql(['OURS'])
      await p.down()
      expect(await p.asOrg(1, 'table bodies')).to.eql(['ours'])
    })

    it('stops with nothing applied when a policy cannot be put back, wherever the run ends', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      const before = await p.snapshot()
      p.tableMigration('alter table notes drop org_id cascade')
      const error = await rejection(p.latest())
      expect(error.code).to.equal('RLS_MIGRATION_FAILED')
      expect(error.message)
        .to.contain('rls_isolate_org_id on public.notes')
        .and.contain('Nothing was applied')

      await p.generate((rls) => rls.table('notes').unprotected())
      expect((await rejection(p.up())).message).to.contain('rls_isolate_org_id on public.notes')
      expect(await p.snapshot()).to.eql(before)
      expect(await p.latest()).to.have.length(2)
    })

    it('leaves a table closed if its boundary is lost outside a transaction', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      p.tableMigration(`${REBUILD}; alter table notes drop org_id; grant select on notes to public`)
      expect((await rejection(p.latest({ disableTransactions: true }))).message).to.contain('stays applied')
      expect(await p.asOrg(1, 'select body from notes')).to.eql([])
    })

    it('reports drift from before the run, and leaves it', async () => {
      const p = project()
      await p.migrate(withShort)
      await p.query(`drop policy short on notes; alter table notes no force row level security`)
      p.tableMigration('alter table notes add position serial')
      await p.migrate((rls) => (withShort(rls) as any).restrictive('other', { using: sql`true` }))
      expect((await p.check()).map(({ rule }) => rule)).to.eql(['policy-missing', 'force-differs'])
      expect(p.warnings.join()).to.contain('public.notes: Policy "short" is missing')
      expect(await p.asOrg(1, 'insert into notes (org_id) values (1) returning position')).to.eql([3])
    })

    it('leaves the grants and policies that a migration makes on purpose', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      p.tableMigration(`
        revoke update on notes from ${p.app}; grant update (body), truncate on notes to ${p.app};
        create policy by_hand on notes as restrictive using (true)`)
      await p.latest()
      expect((await p.check()).map(({ rule }) => rule)).to.eql([
        'policy-undeclared',
        'grant-extra',
        'grant-missing',
      ])
    })

    it('takes back the default privileges of a rebuilt table', async () => {
      const p = project()
      await p.migrate((rls) => rls.table('notes').isolateBy('org_id', 'orgId', { allow: 'select' }))
      await p.query(`alter default privileges in schema public grant truncate on tables to ${p.app}`)
      p.tableMigration(REBUILD)
      await p.latest()
      expect(await p.check()).to.eql([])
    })

    it('works for an owner that may make no temporary objects', async () => {
      const p = project()
      await p.query(`revoke temporary on database ${p.name} from public, current_user`)
      try {
        await p.migrate(isolateNotes)
        p.tableMigration(REBUILD, REBUILD)
        await p.latest()
        await p.down()
        await isolated()
        expect(p.warnings.join()).to.contain('could not confirm the expressions')
      } finally {
        await p.query(`grant temporary on database ${p.name} to public`)
      }
    })

    it('runs a history that commits by itself', async () => {
      const p = project()
      await p.query("create type mood as enum ('sad')")
      p.tableMigration("alter type mood add value 'glad'; commit")
      p.tableMigration("create index concurrently on notes (id) where 'glad'::mood is not null")
      await p.generate(isolateNotes)
      p.tableMigration(REBUILD)
      await p.latest()
      await isolated()
    })

    it('runs a history that PostgreSQL would refuse inside a savepoint', async function () {
      const p = project()
      if (p.version < 17)
        skip(this, 'Before PostgreSQL 17 a transaction cannot use an enum value that it added')
      p.tableMigration("create type mood as enum ('sad')")
      await p.generate(isolateNotes)
      p.tableMigration("alter type mood add value 'glad'")
      p.tableMigration("alter table notes add mood mood default 'glad'")
      await p.latest()
      expect(await p.query('select name from kysely_migration')).to.have.length(4)
      await isolated()
    })
  })
}
