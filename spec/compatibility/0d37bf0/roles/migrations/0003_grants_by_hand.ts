import { type Kysely, sql } from 'kysely'

// The next migration finds the grant on invoices in place, and keeps that in its undo record.
export async function up(db: Kysely<unknown>) {
  await sql`grant select on billing.invoices, exports to release_user`.execute(db)
}

export async function down(db: Kysely<unknown>) {
  await sql`revoke select on billing.invoices, exports from release_user`.execute(db)
}
