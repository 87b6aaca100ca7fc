import { expect } from 'chai'
import { CamelCasePlugin, sql } from 'kysely'
import { withoutPolicies } from '../../../lib/migration/index.js'
import { rejection } from '../../support/rejection.js'
import { LOGINS } from '../../support/scratch-database.js'
import { type Declare, isolateNotes, NOTES, useProject } from '../project.js'

const TABLES = `${NOTES}
  create table note_tags (note_id integer, label text);
  insert into note_tags values (1, 'a'), (2, 'b'), (99, 'orphan')`

const declare: Declare = (rls) => {
  isolateNotes(rls)
  rls.table('note_tags').permissive('of_note', {
    for: 'select',
    using: (eb) => eb('note_id', 'in', eb.selectFrom('notes').select('id')),
  })
}

const run = (text: string) => (db) => sql.raw(text).execute(db)
const BACKFILL = "update notes set body = 'filled'"
const FOREIGN_KEY = 'alter table note_tags add foreign key (note_id) references notes'

for (const login of LOGINS) {
  describe(`withoutPolicies, as ${login}`, () => {
    const project = useProject(login, TABLES)
    beforeEach(() => project().migrate(declare))

    it('retypes columns that its own and another table’s policies use, and restores them exactly', async () => {
      const p = project()
      await p.query(`
        create policy "By ""Hand""" on notes as restrictive for update to ${p.app}, current_user using (org_id > 0) with check (id > 0);
        comment on policy "By ""Hand""" on notes is 'it''s kept'`)
      const before = await p.snapshot()
      const retype = (type: string) => (db) =>
        withoutPolicies(
          db,
          ['notes'],
          run(`alter table notes alter id type ${type}, alter org_id type ${type}`),
        )
      p.tableMigration(retype('bigint'), retype('integer'))
      await p.latest()
      const after = await p.snapshot()
      expect(after.relations.notes.columns).to.include('org_id bigint')
      expect([after.policies, after.comments]).to.eql([before.policies, ["it's kept"]])
      expect(await p.asOrg(2, 'select label from note_tags')).to.eql(['b'])
      await p.down()
      expect(await p.snapshot()).to.eql(before)
    })

    it('is named by the error of a retype without it', async () => {
      const p = project()
      p.tableMigration('alter table notes alter id type bigint')
      const error = await rejection(p.latest())
      expect(error.message).to.include('0002_tables').and.include('withoutPolicies')
      expect(error.cause.code).to.equal('0A000')
    })

    it('backfills every row of a forced table, and gives what `fn` returns', async () => {
      const p = project()
      const before = await p.snapshot()
      const result: any = await withoutPolicies(p.kysely(), 'notes', run(BACKFILL))
      expect(result.numAffectedRows).to.equal(2n)
      expect(await p.snapshot()).to.eql(before)
    })

    it('checks a new foreign key against every row', async () => {
      const p = project()
      const add = (first = '') =>
        withoutPolicies(p.kysely(), ['notes', 'note_tags'], run(first + FOREIGN_KEY))
      expect((await rejection(add())).code).to.equal('23503')
      await add('delete from note_tags where note_id = 99;')
      expect(await p.admin("select convalidated from pg_constraint where conname ~ 'note_id_fkey'")).to.eql([
        { convalidated: true },
      ])
    })

    it('reaches the partitions of a table', async () => {
      const p = project()
      await p.query(`
        create table events (at integer, org_id integer) partition by range (at);
        create table events_0 partition of events default;
        insert into events values (1, 1)`)
      await p.migrate((rls) =>
        ['events', 'events_0'].map((name) => rls.table(name).isolateBy('org_id', 'orgId')),
      )
      const { policies } = await p.snapshot()
      await withoutPolicies(
        p.kysely(),
        ['events'],
        run('alter table events alter org_id type bigint; update events_0 set org_id = 2'),
      )
      expect((await p.snapshot()).policies).to.eql(policies)
      expect(await p.asOrg(2, 'select at from events_0')).to.eql([1])
    })

    it('backfills a table that has deferred constraints, which stay deferred', async () => {
      const p = project()
      await p.admin('alter table notes add parent_id integer references notes deferrable initially deferred')
      p.tableMigration((db) =>
        withoutPolicies(db, ['notes'], run('update notes set parent_id = 1')).then(() =>
          withoutPolicies(
            db,
            ['notes'],
            run('update notes set parent_id = 50; insert into notes (id, org_id) values (50, 1)'),
          ),
        ),
      )
      await p.latest()
      expect(await p.asOrg(2, 'select parent_id from notes')).to.eql([50])
    })

    it('nests, and follows the plugins of `db`', async () => {
      const p = project()
      const before = await p.snapshot()
      const rows = await withoutPolicies(p.kysely().withPlugin(new CamelCasePlugin()), ['noteTags'], (trx) =>
        withoutPolicies(trx, ['noteTags', { schema: 'public', name: 'notes' }], () =>
          trx.selectFrom('noteTags').select('noteId').execute(),
        ),
      )
      expect(rows.map((row) => row.noteId)).to.eql([1, 2, 99])
      expect(await p.snapshot()).to.eql(before)
    })

    it('puts everything back when `fn` throws, even if the caller goes on to commit', async () => {
      const p = project()
      const before = await p.snapshot()
      p.tableMigration((db) =>
        withoutPolicies(db, ['notes'], async () => {
          await run(BACKFILL)(db)
          throw new Error('changed my mind')
        }).catch(() => {}),
      )
      await p.latest()
      expect(await p.snapshot()).to.eql(before)
      expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
    })

    it('keeps every other connection out meanwhile', async () => {
      const p = project()
      const error = await withoutPolicies(p.kysely(), ['notes'], () =>
        rejection(p.query('set lock_timeout = 20; table notes')),
      )
      expect(error.code).to.equal('55P03')
    })

    it('names a policy that no longer fits, and changes nothing', async () => {
      const p = project()
      const before = await p.snapshot()
      const error = await rejection(
        withoutPolicies(p.kysely(), ['notes'], run('alter table notes alter org_id type text')),
      )
      expect(error.code).to.equal('RLS_MIGRATION_FAILED')
      expect(error.message).to.include('rls_isolate_org_id on public.notes')
      expect(await p.snapshot()).to.eql(before)
    })

    it('refuses no tables, an unknown table and a query that was never run', async () => {
      const db = project().kysely()
      for (const [call, says] of [
        [() => withoutPolicies(db, [], () => {}), 'at least one'],
        [() => withoutPolicies(db, ['nots'], () => {}), 'no table "nots"'],
        [() => withoutPolicies(db, ['notes'], (trx) => trx.deleteFrom('notes')), '.execute()'],
      ] as const) {
        const error = await rejection(call)
        expect(error.code).to.equal('RLS_ARGUMENT_INVALID')
        expect(error.message).to.include(says)
      }
    })
  })
}

describe('a table migration that RLS would filter', () => {
  const project = useProject('owner', TABLES)
  beforeEach(() => project().migrate(declare))

  for (const disableTransactions of [false, true]) {
    const mode = disableTransactions ? 'without a transaction' : 'in a transaction'
    const steps = {
      'a backfill': BACKFILL,
      'a foreign key': FOREIGN_KEY,
      'a backfill in a transaction of its own': (db) =>
        db.isTransaction ? run(BACKFILL)(db) : db.transaction().execute(run(BACKFILL)),
      'a table left out of withoutPolicies': (db) => withoutPolicies(db, ['note_tags'], run(BACKFILL)),
    }
    for (const [what, step] of Object.entries(steps)) {
      it(`fails and names withoutPolicies: ${what}, ${mode}`, async () => {
        const p = project()
        p.tableMigration(step)
        const error = await rejection(p.latest({ disableTransactions }))
        expect(error.code).to.equal('RLS_MIGRATION_FAILED')
        expect(error.message).to.include('0002_tables').and.include('withoutPolicies')
        expect(error.cause.code).to.equal('42501')
      })
    }
  }

  it('fails on the way down too', async () => {
    const p = project()
    p.tableMigration('select 1', BACKFILL)
    await p.latest()
    expect((await rejection(p.down())).message).to.include('withoutPolicies')
  })

  it('can still build an index concurrently, and leaves no setting on the connection', async () => {
    const p = project()
    p.tableMigration(async (db) => {
      await run('create index concurrently by_org on notes (org_id)')(db)
      await withoutPolicies(db, ['notes'], run(BACKFILL))
    })
    const db = p.kysely()
    await p.latest({ db, disableTransactions: true })
    expect(await p.admin("select from pg_class where relname = 'by_org'")).to.have.length(1)
    expect(await p.asOrg(2, 'select body from notes')).to.eql(['filled'])
    expect((await sql`show row_security`.execute(db)).rows).to.eql([{ row_security: 'on' }])
  })
})
