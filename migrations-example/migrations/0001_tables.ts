import { type Kysely, sql } from 'kysely'

// PostgreSQL checks keys without regard to policies. So every key starts with org_id: no row can point at
// another organisation's, and no duplicate-key error can tell what another organisation has.
export async function up(db: Kysely<unknown>): Promise<void> {
  const randomId = sql`gen_random_uuid()`

  await db.schema
    .createTable('organisations')
    .addColumn('id', 'uuid', (column) => column.primaryKey().defaultTo(randomId))
    .addColumn('name', 'text', (column) => column.notNull())
    .execute()

  await db.schema
    .createTable('members')
    .addColumn('org_id', 'uuid', (column) => column.references('organisations.id'))
    .addColumn('user_id', 'integer')
    .addColumn('name', 'text', (column) => column.notNull())
    .addColumn('role', 'text', (column) => column.notNull().check(sql`role in ('admin', 'member')`))
    .addPrimaryKeyConstraint('members_pkey', ['org_id', 'user_id'])
    .execute()

  await db.schema
    .createTable('projects')
    .addColumn('org_id', 'uuid', (column) => column.references('organisations.id'))
    .addColumn('id', 'uuid', (column) => column.defaultTo(randomId))
    .addColumn('name', 'text', (column) => column.notNull())
    .addPrimaryKeyConstraint('projects_pkey', ['org_id', 'id'])
    .addUniqueConstraint('projects_name', ['org_id', 'name'])
    .execute()

  await db.schema
    .createTable('comments')
    .addColumn('org_id', 'uuid')
    .addColumn('id', 'uuid', (column) => column.defaultTo(randomId))
    .addColumn('project_id', 'uuid', (column) => column.notNull())
    .addColumn('author_id', 'integer', (column) => column.notNull())
    .addColumn('body', 'text', (column) => column.notNull())
    .addPrimaryKeyConstraint('comments_pkey', ['org_id', 'id'])
    .addForeignKeyConstraint('comments_project', ['org_id', 'project_id'], 'projects', ['org_id', 'id'])
    .addForeignKeyConstraint('comments_author', ['org_id', 'author_id'], 'members', ['org_id', 'user_id'])
    .execute()

  await db.schema
    .createIndex('comments_by_project')
    .on('comments')
    .columns(['org_id', 'project_id'])
    .execute()
  await db.schema.createIndex('comments_by_author').on('comments').columns(['org_id', 'author_id']).execute()
}

export async function down(db: Kysely<unknown>): Promise<void> {
  for (const table of ['comments', 'projects', 'members', 'organisations']) {
    await db.schema.dropTable(table).execute()
  }
}
