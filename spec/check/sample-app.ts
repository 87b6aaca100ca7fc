import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { migrateTo } from '../support/migrate.js'
import { type Login, scratchDatabase } from '../support/scratch-database.js'

const SCHEMA = `
  create table members (org int, person int);
  create table notes (id serial primary key, org int, title varchar(20), a bool, b bool, c bool, n int);
  create table countries (code text, name text);
  create schema "Bill ing";
  create table "Bill ing"."Line""s" (org bigint, at date) partition by range (at);
  create table "Bill ing".rest partition of "Bill ing"."Line""s" default;
  create view titles as select title from notes;
  create function is_fine(int) returns boolean language sql as 'select true'`

/** A migrated database with one of everything that `check` compares. */
export async function sampleApp(login: Login) {
  const scratch = await scratchDatabase(login)
  const [app, admin, other] = ['app', 'admin', 'other'].map(scratch.role)
  await scratch.admin(`create role ${admin} bypassrls; create role ${other}`)
  if (login === 'owner') await scratch.admin(`grant ${admin} to ${scratch.role('owner')}`)
  await scratch.query(SCHEMA)

  const rls = createRls<any>({ role: app, bypass: { role: admin } }).withContext({
    org: 'integer',
    ns: 'integer[]',
  })
  rls
    .table('notes')
    .isolateBy('org', 'org', { allow: 'none', default: true })
    .permissive('logic', { for: 'select', using: sql`(a or b) and c` })
    .permissive('title', { for: 'update', to: app, using: (eb) => eb('title', '=', 'Admin') })
    .restrictive('unstable', {
      using: sql`n between 1 and 5 and title in ('x', 'y') and is_fine(n)`,
      withCheck: (eb, ctx) => eb('n', '=', eb.fn.any(ctx.ns)),
    })
    .permissive('member', {
      for: 'delete',
      using: (eb) =>
        eb.exists(eb.selectFrom('members').selectAll().whereRef('members.org', '=', 'notes.org')),
    })
  rls.table('members', { force: false }).isolateBy('org', 'org')
  rls.table({ schema: 'Bill ing', name: 'Line"s' }).isolateBy('org', 'org', { default: true })
  rls.table('countries').unprotected()
  if (scratch.version >= 15) rls.view('titles')
  await migrateTo(scratch, rls)
  return { scratch, rls, db: scratch.kysely(), app, admin, other }
}
