// A user's program that is valid as an ES module and as CommonJS. Kysely's values cross into the library and back.
import assert from 'node:assert/strict'
import { CamelCasePlugin, Kysely, NoResultError, sql } from 'kysely'
import { Migrator } from 'kysely/migration'
import { createRls, createSessions, RlsDialect, RlsError } from 'kysely-rls'
import { audit } from 'kysely-rls/inspect'
import { RlsMigrationProvider } from 'kysely-rls/migration'
import pg from 'pg'

interface Database {
  notes: { id: number; orgId: number }
}

const plugins = [new CamelCasePlugin()]
const rls = createRls<Database>({ role: 'app_user', plugins }).withContext({ orgId: 'integer' })
rls
  .table('notes')
  .isolateBy('orgId', 'orgId')
  .restrictive('positive', { using: (eb, ctx) => eb.and([eb('id', '>', 0), sql<boolean>`${ctx.orgId} > 0`]) })

export function mistakes() {
  // @ts-expect-error
  rls.table('nothing')
  // @ts-expect-error
  rls.table('notes').permissive('a', { using: (eb, ctx) => eb('nothing', '=', ctx.orgId) })
  // @ts-expect-error
  rls.table('notes').permissive('b', { using: (eb, ctx) => eb('orgId', '=', ctx.nothing) })
}

async function main() {
  const dialect = new RlsDialect({ pool: new pg.Pool({ connectionString: process.env.DATABASE_URL }), rls })
  const db = new Kysely<Database>({ dialect, plugins })
  const admin = new Kysely<Database>({ dialect: dialect.unscoped() })
  await sql`create table notes (id int, org_id int); insert into notes values (1, 1), (2, 2)`.execute(admin)
  const provider = new RlsMigrationProvider({ rls, folder: 'app-migrations', generate: true })
  assert.ifError((await new Migrator({ db: admin, provider }).migrateToLatest()).error)

  const notes = db.selectFrom('notes').selectAll()
  assert.deepEqual(await rls.run({ orgId: 1 }, () => notes.execute()), [{ id: 1, orgId: 1 }])
  await assert.rejects(notes.execute(), RlsError)

  const sessions = createSessions({ dialect, plugins, getContext: (orgId: number) => ({ orgId }) })
  const session: Kysely<Database> = await sessions(2)
  const note = (id: number) => session.selectFrom('notes').selectAll().where('id', '=', id)
  assert.deepEqual(await note(2).executeTakeFirstOrThrow(), { id: 2, orgId: 2 })
  await assert.rejects(note(1).executeTakeFirstOrThrow(), NoResultError)

  await sql`alter table notes disable row level security`.execute(admin)
  const { findings } = await audit({ db: admin, rls })
  assert.ok(findings.some(({ object }) => object === 'public.notes'))
  await db.destroy()
  console.log('The app works')
}

void main()
