import { CamelCasePlugin, sql } from 'kysely'
import { createRls } from '../../../lib/index.js'
import { migrateTo } from '../../support/migrate.js'
import { type Login, scratchDatabase } from '../../support/scratch-database.js'

export const ANN = { orgId: 1, userId: 1 }
export const BOB = { orgId: 1, userId: 2 }
export const EVE = { orgId: 2, userId: 3 }

export type NotesApp = Awaited<ReturnType<typeof notesApp>>

/** Ann wrote notes 1 and 2 (locked, team 5), Bob note 3, and Eve, in another organisation, note 4. */
export async function notesApp(login: Login, bypass: 'role' | 'setting' | 'none') {
  const scratch = await scratchDatabase(login)
  const role = scratch.role('app')
  const admin = scratch.role('admin')
  const rls = createRls<any>({
    role,
    bypass: { role: { role: admin }, setting: 'setting' as const, none: undefined }[bypass],
    plugins: [new CamelCasePlugin()],
  }).withContext({ orgId: 'integer', userId: 'integer', teams: { type: 'integer[]', optional: true } })
  rls
    .table('teamNotes')
    .isolateBy('orgId', 'orgId', { allow: 'none', default: true })
    .permissive('author', { for: ['select', 'update'], using: (eb, ctx) => eb('authorId', '=', ctx.userId) })
    .permissive('team', { for: 'select', using: (eb, ctx) => eb('teamId', '=', eb.fn.any(ctx.teams)) })
    .permissive('anyone_writes', { for: 'insert', withCheck: () => sql`true` })
    .restrictive('editable', {
      for: 'update',
      using: (eb) => eb.and([eb('locked', '=', false), eb('body', '<>', 'a AND b')]),
    })
  rls.table('countries').unprotected()

  // Only a superuser can make a BYPASSRLS role.
  if (bypass === 'role') {
    await scratch.admin(`create role ${admin} bypassrls; grant ${admin} to ${scratch.role('owner')}`)
  }
  await scratch.query(`
    create table countries (code text primary key); insert into countries values ('nz');
    create table team_notes (id serial primary key, org_id int not null, author_id int, team_id int,
      locked boolean not null default false, body text default 'secret');
    insert into team_notes (org_id, author_id, team_id, locked)
      values (1, 1, null, false), (1, 1, 5, true), (1, 2, 5, false), (2, 3, 5, false)`)
  await migrateTo(scratch, rls)
  return { scratch, role, rls, db: scratch.kysely(), pool: scratch.pool() }
}
