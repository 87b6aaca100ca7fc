import { type Kysely, sql } from 'kysely'

export async function up(db: Kysely<unknown>) {
  await sql`
    create table items (id int, tenant text not null, owner_id int not null, primary key (tenant, id)) partition by list (tenant);
    create table items_rest partition of items default;
    create view item_ids as select tenant, id from items;
    insert into items values (1, 'a', 1), (2, 'b', 2)`.execute(db)
}

export async function down(db: Kysely<unknown>) {
  await sql`drop table items cascade`.execute(db)
}
