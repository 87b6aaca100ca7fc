import { expect } from 'chai'
import { sql } from 'kysely'
import { enableRls, withoutPolicies } from '../../../lib/migration/index.js'
import { rejection } from '../../support/rejection.js'
import { LOGINS } from '../../support/scratch-database.js'
import { isolateNotes, type Project, useProject } from '../project.js'

/** Runs `fn` while another transaction holds `table`, as a long query would. */
function duringLongQuery<T>(p: Project, table: string, fn: () => Promise<T>) {
  return p
    .kysely()
    .transaction()
    .execute(async (trx) => {
      await trx.selectFrom(table).selectAll().execute()
      return fn()
    })
}

for (const login of LOGINS) {
  describe(`a deploy, as ${login}`, () => {
    const project = useProject(login)

    it('applies each step once when several processes migrate together', async () => {
      const p = project()
      p.tableMigration("insert into notes (org_id, body) values (1, 'seeded')")
      await p.generate(isolateNotes)
      const runs = await Promise.all([p.latest(), p.latest(), p.latest()])
      expect(runs.flat().sort()).to.eql(['0001_tables', '0002__rls'])
      expect(await p.asOrg(1, 'select body from notes order by id')).to.eql(['ours', 'seeded'])
    })

    it('fails behind a long query instead of stalling traffic, and works afterwards', async () => {
      const p = project()
      await p.generate(isolateNotes)
      const error = await duringLongQuery(p, 'notes', () => rejection(p.latest({ lockTimeout: 50 })))
      expect(error.code).to.equal('55P03')
      expect(await p.latest()).to.eql(['0001__rls'])
      const down = await duringLongQuery(p, 'notes', () => rejection(p.down({ lockTimeout: 50 })))
      expect(down.code).to.equal('55P03')
    })

    it('waits briefly for each lock, unless a migration sets a timeout of its own', async () => {
      const p = project()
      await p.admin(`
        create table seen (tag text, timeout interval);
        grant all on seen to public;
        create function note_timeout() returns event_trigger language plpgsql as
          $$ begin insert into seen values (tg_tag, current_setting('lock_timeout')::interval); end $$;
        create event trigger watch on ddl_command_start
          when tag in ('CREATE POLICY', 'DROP POLICY', 'ALTER TABLE', 'CREATE INDEX') execute function note_timeout()`)
      await p.generate(isolateNotes)
      p.tableMigration(async (db) => {
        await enableRls(db, 'notes')
        await withoutPolicies(db, ['notes'], () => {})
        await sql`set local lock_timeout = '5s'; select pg_sleep(0.15)`.execute(db)
        await sql`create index on notes (org_id)`.execute(db)
      })
      await p.latest()
      const tags = async (condition: string) =>
        (await p.admin(`select distinct tag from seen where ${condition} order by 1`)).map((row) => row.tag)
      expect(await tags("timeout between '1ms' and '500ms'")).to.eql([
        'ALTER TABLE',
        'CREATE POLICY',
        'DROP POLICY',
      ])
      expect(await tags("timeout = '5s'")).to.eql(['CREATE INDEX'])
    })

    it('never leaves a table open, even if it fails midway with transactions disabled', async () => {
      const p = project()
      const boundary = (using: string) => (rls) =>
        rls
          .table('notes')
          .permissive('all', { using: sql`true` })
          .restrictive('tenant', { using: sql.raw(using) })
      await p.migrate(boundary("org_id = current_setting('rls.org_id')::integer"))
      await p.generate(boundary('no_such_column = 1'))
      expect((await rejection(p.latest({ disableTransactions: true }))).code).to.equal('42703')
      expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
    })

    it('shows readers their own rows alone while policies are replaced', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      await p.generate((rls) =>
        rls.table('notes').permissive('own', { using: (eb, ctx) => eb('org_id', '=', ctx.orgId) }),
      )
      let deploying = true
      const seen = new Set<string>()
      const reader = async () => {
        while (deploying) seen.add(String(await p.asOrg(1, 'select body from notes')))
      }
      const readers = [reader(), reader()]
      try {
        for (let round = 0; round < 3; round++) {
          await p.latest({ disableTransactions: true })
          await p.down({ disableTransactions: true })
        }
      } finally {
        deploying = false
        await Promise.all(readers)
      }
      expect([...seen]).to.eql(['ours'])
    })
  })
}
