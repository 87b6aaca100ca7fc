import { type Kysely, sql } from 'kysely'

export async function up(db: Kysely<unknown>) {
  await sql`
    create table orgs (id uuid primary key, name text not null);
    create table members (org_id uuid references orgs, user_id int, rank text not null, primary key (org_id, user_id));
    create table notes (
      id serial primary key, org_id uuid not null references orgs, author_id int not null, team_id int,
      title text not null unique, shared boolean not null default false);
    create index on notes (org_id);
    create table plans (name text primary key);
    create table exports (org_id uuid references orgs, body text);
    create schema billing;
    create table billing.invoices (
      id int primary key, account_id bigint not null default 0, total numeric not null, region text not null, due date not null);
    insert into orgs values ('00000000-0000-4000-8000-000000000001', 'Acme'), ('00000000-0000-4000-8000-000000000002', 'Globex');
    insert into members select id, row_number() over (order by id), 'admin' from orgs;
    insert into notes (org_id, author_id, title) select org_id, user_id, 'Note ' || user_id from members order by user_id;
    insert into plans values ('free');
    insert into billing.invoices values (1, 1, 10, 'eu', '2020-01-01'), (2, 2, 20, 'eu', '2020-01-01')`.execute(db)
}

export async function down(db: Kysely<unknown>) {
  await sql`drop schema billing cascade; drop table exports, plans, notes, members, orgs`.execute(db)
}
