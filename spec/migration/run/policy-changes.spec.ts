import { expect } from 'chai'
import { CamelCasePlugin, sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { LOGINS } from '../../support/scratch-database.js'
import { skip } from '../../support/skip.js'
import { type Declare, isolateNotes, useProject } from '../project.js'

const BODIES = 'select body from notes order by id'

for (const login of LOGINS) {
  describe(`policy migrations, as ${login}`, () => {
    const project = useProject(login)

    it('isolate a table, with its schema and sequence, and do nothing the second time', async () => {
      const p = project()
      await p.query('create schema billing; create table billing.bills (id serial, org_id integer)')
      const declare: Declare = (rls) => {
        isolateNotes(rls)
        rls.table('billing.bills').isolateBy('org_id', 'orgId', { default: true })
      }
      expect(await p.migrate(declare)).to.eql(['0001__rls'])
      expect(await p.asOrg(1, BODIES)).to.eql(['ours'])
      expect(await p.asOrg(2, BODIES)).to.eql(['theirs'])
      expect(await p.asOrg(2, 'insert into billing.bills default values returning org_id')).to.eql([2])
      expect((await rejection(p.asOrg(1, 'truncate notes'))).code).to.equal('42501')
      expect(await p.migrate(declare)).to.eql([])
    })

    it('grant nothing that is not declared', async () => {
      const p = project()
      await p.query(
        'create table secrets (id serial); create table countries (id serial); insert into countries default values',
      )
      await p.migrate((rls) => rls.table('countries').unprotected())
      expect(await p.asOrg(1, 'select id from countries')).to.eql([1])
      for (const text of [
        'table secrets',
        'table notes',
        'delete from countries',
        "select nextval('countries_id_seq')",
      ]) {
        expect((await rejection(p.asOrg(1, text))).code, text).to.equal('42501')
      }
    })

    it('change a clause, the command, the kind, the roles and FORCE, and undo each exactly', async () => {
      const p = project()
      const using = (eb, ctx) => eb('org_id', '=', ctx.orgId)
      const history: Declare[] = [
        (rls) => rls.table('notes').permissive('p', { using, withCheck: sql`body <> ''` }),
        (rls) => rls.table('notes').permissive('p', { using }),
        (rls) => rls.table('notes').permissive('p', { for: 'select', using }),
        (rls) => rls.table('notes').restrictive('p', { for: 'select', using }),
        (rls) => rls.table('notes').restrictive('p', { for: 'select', to: p.app, using }),
        (rls) => rls.table('notes', { force: false }).restrictive('p', { for: 'select', to: p.app, using }),
        (rls) => rls.table('notes').unprotected({ for: ['select', 'insert'] }),
        (rls) => rls.table('notes').isolateBy('org_id', 'orgId', { default: true }),
        () => {},
        isolateNotes,
        () => {},
        (rls) => rls.table('notes').unprotected(),
      ]
      const snapshots = [await p.snapshot()]
      for (const declare of history) {
        expect(await p.migrate(declare)).to.have.length(1)
        snapshots.push(await p.snapshot())
      }
      expect(snapshots[2].policies[0].with_check).to.equal(null)
      expect(snapshots[3].policies[0].cmd).to.equal('SELECT')
      expect(snapshots[4].policies[0].permissive).to.equal('RESTRICTIVE')
      expect(snapshots[5].policies[0].roles).to.eql([p.app])
      expect(snapshots[6].relations.notes).to.include({ enabled: true, forced: false })
      expect(snapshots[7].relations.notes).to.include({ enabled: false })
      expect(snapshots[12].relations.notes).to.include({ enabled: false, forced: false })
      for (const snapshot of snapshots.reverse().slice(1)) {
        await p.down()
        expect(await p.snapshot()).to.eql(snapshot)
      }
    })

    it('keep RLS on, and other people’s policies, when a table leaves the registry', async () => {
      const p = project()
      await p.query('create policy by_hand on notes as restrictive using (id > 0)')
      await p.migrate(isolateNotes)
      await p.migrate(() => {})
      expect(await p.policies()).to.eql(['by_hand'])
      const { relations } = await p.snapshot()
      expect(relations.notes).to.include({ enabled: true, forced: true })
      expect(JSON.stringify(relations)).not.to.include(p.app)
    })

    it('stop at a hand-written policy of the same name', async () => {
      const p = project()
      await p.query('create policy mine on notes using (false)')
      const before = await p.snapshot()
      const error = await rejection(
        p.migrate((rls) => rls.table('notes').permissive('mine', { using: sql`true` })),
      )
      expect(error.code).to.equal('RLS_MIGRATION_FAILED')
      expect(error.message).to.include('"mine"').and.include('kysely-rls import')
      expect(await p.snapshot()).to.eql(before)
    })

    it('stop rather than let isolateBy override a hand-written permissive policy', async () => {
      const p = project()
      await p.query("create policy drafts on notes for update using (body = 'draft')")
      await p.migrate((rls) =>
        rls.table('notes').isolateBy('org_id', 'orgId', { allow: ['select', 'insert'] }),
      )
      const before = await p.snapshot()
      const error = await rejection(p.migrate(isolateNotes))
      expect(error.code).to.equal('RLS_MIGRATION_INVALID')
      expect(error.message).to.include('drafts on notes').and.include('allow')
      expect(await p.snapshot()).to.eql(before)
    })

    const PARTITIONS = `
      create table events (org_id integer) partition by list (org_id);
      create table events_1 partition of events for values in (1) partition by list (org_id);
      create table events_1_1 partition of events_1 default;
      create view near as select * from events;
      create view far as select * from near;
      create view of_partition as select * from events_1_1;
      create materialized view stored as select * from events;
      create view harmless as select 1 as one;`

    for (const shared of ['events_1_1', 'far', 'of_partition', 'stored']) {
      it(`refuse unprotected() on ${shared}, which shows a protected table’s rows`, async () => {
        const p = project()
        await p.query(PARTITIONS)
        const error = await rejection(
          p.migrate((rls) => {
            rls.table('events').isolateBy('org_id', 'orgId')
            rls.table(shared).unprotected()
            rls.table('harmless').unprotected()
          }),
        )
        expect(error.code).to.equal('RLS_MIGRATION_INVALID')
        expect(error.message).to.include(`: ${shared} shows rows of events.`)
      })
    }

    it('refuse to protect a partition whose parent is already unprotected()', async () => {
      const p = project()
      await p.query(PARTITIONS)
      await p.migrate((rls) => rls.table('events').unprotected())
      const error = await rejection(
        p.migrate((rls) => {
          rls.table('events').unprotected()
          rls.table('events_1').isolateBy('org_id', 'orgId')
        }),
      )
      expect(error.message).to.include('events shows rows of events_1')
    })

    it('make a view obey its table’s policies, or say that this takes PostgreSQL 15', async () => {
      const p = project()
      await p.query('create view listed as select * from notes')
      const migration = p.migrate((rls) => {
        isolateNotes(rls)
        rls.view('listed')
      })
      if (p.version < 15) {
        const error = await rejection(migration)
        expect(error.code).to.equal('RLS_UNSUPPORTED')
        expect(error.message).to.include('public.listed').and.include('PostgreSQL 15')
        return
      }
      await migration
      expect(await p.asOrg(2, 'select body from listed')).to.eql(['theirs'])
    })

    it('go down to what was there before: flags, grants, a default and a sequence', async () => {
      const p = project()
      await p.query(`
        create role ${p.app};
        create schema billing;
        create table billing.bills (id serial, org_id integer default 7, total integer);
        alter table billing.bills enable row level security;
        grant usage on schema billing to ${p.app};
        grant select on billing.bills to ${p.app} with grant option;
        grant update (total) on billing.bills to ${p.app};
        grant usage on sequence billing.bills_id_seq to ${p.app};
        alter table notes enable row level security, force row level security`)
      const before = await p.snapshot()
      await p.migrate((rls) => {
        rls.table('billing.bills').isolateBy('org_id', 'orgId', { default: true })
        rls.table('notes').unprotected()
      })
      expect(await p.asOrg(2, BODIES)).to.eql(['ours', 'theirs'])
      await p.down()
      expect(await p.snapshot()).to.eql(before)
    })

    it('go down to a view’s own options', async function () {
      const p = project()
      if (p.version < 15) skip(this, 'security_invoker needs PostgreSQL 15')
      await p.query(
        `create view a with (security_invoker) as select 1; create view b with (security_barrier) as select 1`,
      )
      const before = await p.snapshot()
      await p.migrate((rls) => ['a', 'b'].map((view) => rls.view(view)))
      await p.down()
      expect(await p.snapshot()).to.eql(before)
    })

    it('leave no record of their own where there was nothing to keep', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      await p.migrate((rls) => rls.table('notes').isolateBy('org_id', 'orgId', { allow: 'select' }))
      await p.migrate(() => {})
      expect((await p.snapshot()).functions).to.eql([])
    })

    it('keep a shared sequence granted until its last table leaves', async () => {
      const p = project()
      await p.query("create table drafts (id integer default nextval('notes_id_seq'), org_id integer)")
      const drafts: Declare = (rls) => rls.table('drafts').isolateBy('org_id', 'orgId', { default: true })
      await p.migrate((rls) => [isolateNotes(rls), drafts(rls)])
      await p.migrate(drafts)
      expect(await p.asOrg(1, 'insert into drafts default values returning id')).to.eql([3])
      await p.migrate(() => {})
      expect((await rejection(p.asOrg(1, "select nextval('notes_id_seq')"))).code).to.equal('42501')
    })

    it('create no role and grant nothing with `grants: false`', async () => {
      const p = project()
      const before = await p.snapshot()
      await p.migrate(isolateNotes, { grants: false })
      const after = await p.snapshot()
      expect(after.policies).to.have.length(2)
      expect([after.roles, after.schemas, after.relations.notes.grants]).to.eql([
        before.roles,
        before.schemas,
        before.relations.notes.grants,
      ])
    })

    it('take the registry’s plugins, and are not upset by the Migrator’s', async () => {
      const p = project()
      await p.query('alter table notes rename to team_notes')
      await p.generate((rls) => rls.table('teamNotes').isolateBy('orgId', 'orgId'), {
        plugins: [new CamelCasePlugin()],
      })
      await p.latest({ db: p.kysely().withPlugin(new CamelCasePlugin()) })
      expect(await p.asOrg(1, 'select body from team_notes')).to.eql(['ours'])
    })

    it('run after a table migration that left deferred checks waiting', async () => {
      const p = project()
      p.tableMigration(`
        alter table notes add parent_id integer references notes deferrable initially deferred;
        insert into notes (org_id, body, parent_id) values (1, 'child', 1)`)
      await p.migrate(isolateNotes)
      expect(await p.asOrg(1, BODIES)).to.eql(['ours', 'child'])
    })
  })
}
