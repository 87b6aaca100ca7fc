import { type Kysely, sql } from 'kysely'

export async function up(db: Kysely<unknown>) {
  await sql`
    create table invoices (
      id serial primary key, org_id uuid not null, total integer not null, paid boolean not null default false
    );
    create table notes (
      id serial primary key, org_id uuid not null, author_id integer not null, body text not null,
      locked boolean not null default false
    );
    create table countries (code text primary key, name text not null);
    create index on invoices (org_id);
    create index on notes (org_id);
  `.execute(db)
}

export async function down(db: Kysely<unknown>) {
  await sql`drop table invoices, notes, countries`.execute(db)
}
