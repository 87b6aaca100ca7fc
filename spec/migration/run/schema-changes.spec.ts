import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { LOGINS } from '../../support/scratch-database.js'
import { type Declare, isolateNotes, NOTES, type Project, useProject } from '../project.js'

const TAGS = `${NOTES} create table tags (note_id integer, label text); insert into tags values (1, 'a'), (2, 'b')`

/** `tags` is visible through a policy that reads the other table. */
const declare =
  (table: string, column: string, policy = 'short'): Declare =>
  (rls) => {
    rls
      .table(table)
      .isolateBy(column, 'orgId', { default: true })
      .restrictive(policy, { using: sql`length(body) < 30` })
    rls.table('tags').permissive('of_note', {
      using: (eb, ctx) =>
        eb('note_id', 'in', eb.selectFrom(table).select('id').where(column, '=', ctx.orgId)),
    })
  }

for (const login of LOGINS) {
  describe(`renaming and dropping what is protected, as ${login}`, () => {
    const project = useProject(login, TAGS)

    /** Goes up, calls `check`, and comes down the two steps to exactly where it began. */
    async function upAndDown(p: Project, before: unknown, check: () => Promise<void>) {
      expect(await p.latest()).to.have.length(2)
      await check()
      await p.down()
      await p.down()
      expect(await p.snapshot()).to.eql(before)
      await p.latest()
      await check()
    }

    it('renames a column: the table migration, then generate', async () => {
      const p = project()
      await p.migrate(declare('notes', 'org_id'))
      const before = await p.snapshot()
      p.tableMigration(
        'alter table notes rename org_id to tenant_id',
        'alter table notes rename tenant_id to org_id',
      )
      await p.generate(declare('notes', 'tenant_id'))
      await upAndDown(p, before, async () => {
        expect(await p.policies()).to.eql(['rls_allow', 'rls_isolate_tenant_id', 'short', 'of_note'])
        expect(await p.asOrg(2, 'select label from tags')).to.eql(['b'])
        expect(await p.asOrg(3, "insert into notes (body) values ('') returning tenant_id")).to.eql([3])
      })
    })

    it('renames a table and its policies: the table migration, then generate', async () => {
      const p = project()
      await p.query('create policy by_hand on notes as restrictive using (true)')
      await p.migrate(declare('notes', 'org_id'))
      const before = await p.snapshot()
      p.tableMigration('alter table notes rename to memos', 'alter table memos rename to notes')
      await p.generate(declare('memos', 'org_id', 'brief'))
      await upAndDown(p, before, async () => {
        expect(await p.policies()).to.eql(['brief', 'by_hand', 'rls_allow', 'rls_isolate_org_id', 'of_note'])
        expect(await p.asOrg(1, 'select body from memos')).to.eql(['ours'])
        expect(await p.asOrg(3, "insert into memos (body) values ('') returning org_id")).to.eql([3])
      })
    })

    it('moves a table to another schema in the same way', async () => {
      const p = project()
      await p.migrate(declare('notes', 'org_id'))
      const before = await p.snapshot()
      p.tableMigration(
        'create schema docs; alter table notes set schema docs',
        'alter table docs.notes set schema public; drop schema docs',
      )
      await p.generate(declare('docs.notes', 'org_id'))
      await upAndDown(p, before, async () => {
        expect(await p.asOrg(1, 'select body from docs.notes')).to.eql(['ours'])
      })
    })

    it('drops a column: generate, then the table migration', async () => {
      const p = project()
      await p.migrate((rls) =>
        (isolateNotes(rls) as any).restrictive('short', { using: sql`length(body) < 30` }),
      )
      const before = await p.snapshot()
      await p.generate(isolateNotes)
      p.tableMigration('alter table notes drop body', 'alter table notes add body varchar(40)')
      await upAndDown(p, before, async () => {
        expect(await p.asOrg(1, 'select id from notes')).to.eql([1])
      })
    })

    it('drops a table: generate, then the table migration', async () => {
      const p = project()
      await p.migrate(declare('notes', 'org_id'))
      const before = await p.snapshot()
      await p.generate((rls) => {
        rls.table('notes').isolateBy('org_id', 'orgId', { default: true })
      })
      p.tableMigration('drop table tags', 'create table tags (note_id integer, label text)')
      await upAndDown(p, before, async () => {
        expect(await p.policies()).to.eql(['rls_allow', 'rls_isolate_org_id'])
      })
    })

    it('takes a table, and its schema, that were dropped before generate', async () => {
      const p = project()
      await p.query('create schema docs; alter table notes set schema docs')
      await p.migrate((rls) => rls.table('docs.notes').isolateBy('org_id', 'orgId', { default: true }))
      p.tableMigration('drop schema docs cascade')
      await p.latest()
      const before = await p.snapshot()
      expect(await p.migrate(() => {})).to.have.length(1)
      await p.down()
      expect(await p.snapshot()).to.eql(before)
    })

    it('names the policy, even another table’s, that blocks a drop, and the order that works', async () => {
      const p = project()
      await p.migrate(declare('notes', 'org_id'))
      p.tableMigration('alter table notes drop id')
      const error = await rejection(p.latest())
      expect(error.code).to.equal('RLS_MIGRATION_FAILED')
      expect(error.message).to.include('policy of_note on table tags').and.include('generate first')
    })

    it('grants the sequence of a serial column that is added later', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      p.tableMigration('alter table notes add position serial; alter table tags add position serial')
      await p.latest()
      expect(await p.asOrg(1, 'insert into notes (org_id) values (1) returning position')).to.eql([3])
      expect((await rejection(p.asOrg(1, "select nextval('tags_position_seq')"))).code).to.equal('42501')
    })
  })
}
