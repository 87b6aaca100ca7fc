// A user's program that calls each tool which reads SQL. It prints what each gave, or the error that it threw.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { createRls, RlsError } from 'kysely-rls'
import { explain, importDatabase, verify } from 'kysely-rls/inspect'
import { createRlsTester } from 'kysely-rls/testing'
import pg from 'pg'

interface Database {
  notes: { id: number; org_id: number }
}

const rls = createRls<Database>({ role: 'app_user' }).withContext({ orgId: 'integer' })
rls.table('notes').isolateBy('org_id', 'orgId')

async function main() {
  const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL })
  const db = new Kysely<Database>({ dialect: new PostgresDialect({ pool }) })
  await sql`
    create table notes (id int primary key, org_id int); insert into notes values (1, 1), (2, 2);
    create role app_user; grant select, insert, update, delete on notes to app_user;
    alter table notes enable row level security;
    create policy own on notes using (org_id = nullif(current_setting('rls.org_id', true), '')::int)`.execute(
    db,
  )

  const tester = createRlsTester({ db, rls })
  const context = { orgId: 1 }
  const out = mkdtempSync(join(tmpdir(), 'imported-'))
  const calls = {
    as: () => tester.as(context, (scoped) => scoped.selectFrom('notes').select('id').execute()),
    assertHidden: () => tester.assertHidden(context, 'notes', { id: 2 }).then(() => 'passed'),
    matrix: async () => (await tester.matrix({ context })).context['public.notes'].select,
    explain: async () =>
      (await explain({ db, rls, context, table: 'notes', command: 'select', key: { id: 1 } })).verdict,
    verify: async () => (await verify({ db, rls })).tables[0].verdict,
    importDatabase: async () => (await importDatabase({ db, out })).fields,
  }
  const results: Record<string, unknown> = {}
  for (const [name, call] of Object.entries(calls)) {
    results[name] = await call().catch((error) =>
      error instanceof RlsError ? `${error.code}: ${error.message}` : Promise.reject(error),
    )
  }
  rmSync(out, { recursive: true })
  await db.destroy()
  console.log(JSON.stringify(results))
}

void main()
