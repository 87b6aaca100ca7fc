import { Kysely, sql } from 'kysely'
import { createRls, RlsDialect } from '../../lib/index.js'
import { migrateTo } from '../support/migrate.js'
import { type Login, type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

export const ACME = '00000000-0000-4000-8000-00000000000a'
export const BETA = '00000000-0000-4000-8000-00000000000b'
/** In Acme, Olga is the owner, Ada an admin, Max a member and Sue a suspended owner. Bea owns Beta, where Ada is a member. */
export const [OLGA, ADA, MAX, SUE, BEA, NOBODY] = [1, 2, 3, 4, 5, 9]

export const TABLES = `
  create table orgs (id uuid primary key, name text not null, plan text not null default 'free');
  create table members (
    org_id uuid not null references orgs, user_id int not null, role text not null,
    status text not null default 'active', primary key (user_id, org_id));
  create table projects (id int primary key, org_id uuid not null references orgs, name text);
  create table tasks (id int primary key, project_id int not null references projects on delete cascade, title text);
  create table templates (id int primary key, org_id uuid references orgs, name text);
  create table steps (id int primary key, template_id int not null references templates on delete cascade, name text);
  create table hints (id int primary key, step_id int not null references steps on delete cascade, name text);
  create index on members (org_id); create index on projects (org_id); create index on templates (org_id);
  create index on tasks (project_id); create index on steps (template_id); create index on hints (step_id);
  insert into orgs values ('${ACME}', 'Acme'), ('${BETA}', 'Beta');
  insert into members values ('${ACME}', 1, 'owner', 'active'), ('${ACME}', 2, 'admin', 'active'),
    ('${ACME}', 3, 'member', 'active'), ('${ACME}', 4, 'owner', 'suspended'),
    ('${BETA}', 5, 'owner', 'active'), ('${BETA}', 2, 'member', 'active');
  insert into projects values (1, '${ACME}'), (2, '${BETA}');
  insert into tasks values (1, 1), (2, 2);
  insert into templates values (1, '${ACME}'), (2, '${BETA}'), (3, null);
  insert into steps values (1, 1), (2, 2), (3, 3);
  insert into hints values (1, 1), (2, 2), (3, 3)`

export const MEMBERSHIP = {
  tenant: 'org_id',
  user: 'user_id',
  field: 'userId',
  rank: { column: 'role', order: ['member', 'admin', 'owner'] },
  where: (eb) => eb('status', '=', 'active'),
  managedBy: 'admin',
} as const

export function emptyRegistry(scratch: ScratchDatabase, options: object = {}): any {
  return createRls<any>({ role: scratch.role('app'), ...options }).withContext({
    orgId: { type: 'uuid', optional: true },
    userId: 'integer',
  })
}

/** A registry with every form, for `TABLES`. */
export function teamRegistry(scratch: ScratchDatabase, options: object = {}, membership: object = {}) {
  const rls = emptyRegistry(scratch, options)
  const members = rls.membership('members', { ...MEMBERSHIP, ...membership })
  rls
    .table('projects')
    .isolateBy('org_id', members, { allow: 'select' })
    .permissive('admins', {
      for: ['insert', 'update', 'delete'],
      using: (eb) => members.has(eb.ref('org_id'), 'admin'),
    })
  rls.table('tasks').isolateThrough('project_id', 'projects.id')
  rls.table('templates').isolateBy('org_id', members, { alsoVisible: (eb) => eb('org_id', 'is', null) })
  rls.table('steps').isolateThrough('template_id', 'templates.id')
  rls.table('hints').isolateThrough('step_id', 'steps.id')
  rls
    .table('orgs')
    .isolateBy('id', 'orgId', { allow: ['select', 'update'] })
    .restrictive('members', { using: (_, ctx) => members.has(ctx.orgId) })
    .columns({ update: ['name'] })
  return { rls, members }
}

export async function teamDatabase(login: Login = 'owner') {
  const scratch = await scratchDatabase(login)
  await scratch.query(TABLES)
  return scratch
}

/** Migrates to `rls`, and gives ways to try statements. Each is rolled back. */
export async function connect(scratch: ScratchDatabase, rls: any) {
  const folder = await migrateTo(scratch, rls)
  const db = new Kysely<any>({ dialect: new RlsDialect({ pool: scratch.pool(), rls }) })
  const rolledBack = async (text: string) => {
    const trx = await db.startTransaction().execute()
    try {
      const { rows, numAffectedRows } = await sql.raw<any>(text).execute(trx)
      return numAffectedRows === undefined
        ? rows.map((row) => Object.values(row)[0])
        : Number(numAffectedRows)
    } catch (error) {
      if (error.code !== '42501') throw error
      return 'refused'
    } finally {
      await trx.rollback().execute()
    }
  }
  /** The first column of each row, the number of rows written, or 'refused'. */
  const as = (who: number | object | null | 'bypass', text: string) =>
    who === 'bypass'
      ? rls.bypass(() => rolledBack(text))
      : rls.run(typeof who === 'number' ? { userId: who } : who, () => rolledBack(text))
  return { db, folder, as, ids: (who, table: string) => as(who, `select id from ${table} order by id`) }
}
