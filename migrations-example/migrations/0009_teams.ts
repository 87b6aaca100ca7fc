import { type Kysely, sql } from 'kysely'

const RANKS = sql`role in ('member', 'admin', 'owner')`

export async function up(db: Kysely<unknown>): Promise<void> {
  const randomId = sql`gen_random_uuid()`

  await db.schema.alterTable('members').dropConstraint('members_role_check').execute()
  await db.schema.alterTable('members').addCheckConstraint('members_role_check', RANKS).execute()
  // Every statement looks up the caller's memberships.
  await db.schema.createIndex('members_by_user').on('members').column('user_id').execute()

  await db.schema
    .createTable('invitations')
    .addColumn('org_id', 'uuid', (column) => column.references('organisations.id'))
    .addColumn('user_id', 'integer')
    .addColumn('name', 'text', (column) => column.notNull())
    .addColumn('role', 'text', (column) => column.notNull().check(RANKS))
    .addPrimaryKeyConstraint('invitations_pkey', ['org_id', 'user_id'])
    .execute()
  await db.schema.createIndex('invitations_by_user').on('invitations').column('user_id').execute()

  // A task names its project by id alone, so no two organisations may use the same one.
  await db.schema.alterTable('projects').addUniqueConstraint('projects_id', ['id']).execute()
  await db.schema
    .createTable('tasks')
    .addColumn('id', 'uuid', (column) => column.primaryKey().defaultTo(randomId))
    .addColumn('project_id', 'uuid', (column) =>
      column.notNull().references('projects.id').onDelete('cascade'),
    )
    .addColumn('title', 'text', (column) => column.notNull())
    .execute()
  await db.schema.createIndex('tasks_by_project').on('tasks').column('project_id').execute()

  // A template with no organisation is for everyone.
  await db.schema
    .createTable('templates')
    .addColumn('id', 'uuid', (column) => column.primaryKey().defaultTo(randomId))
    .addColumn('org_id', 'uuid', (column) => column.references('organisations.id'))
    .addColumn('name', 'text', (column) => column.notNull())
    .execute()
  await db.schema.createIndex('templates_by_organisation').on('templates').column('org_id').execute()
}

export async function down(db: Kysely<unknown>): Promise<void> {
  for (const table of ['templates', 'tasks', 'invitations']) await db.schema.dropTable(table).execute()
  await db.schema.alterTable('projects').dropConstraint('projects_id').execute()
  await db.schema.dropIndex('members_by_user').execute()

  await sql`update members set role = 'admin' where role = 'owner'`.execute(db)
  await db.schema.alterTable('members').dropConstraint('members_role_check').execute()
  await db.schema
    .alterTable('members')
    .addCheckConstraint('members_role_check', sql`role in ('admin', 'member')`)
    .execute()
}
