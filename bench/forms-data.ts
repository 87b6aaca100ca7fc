import { createRls, type Rls } from 'kysely-rls'

/** The same tables exist once for each number of rows, in a schema named `of_<rows>`. */
export const SIZES = [1_000, 10_000, 100_000, 1_000_000] as const
export type Size = (typeof SIZES)[number]

/** At every size a tenant has 10 projects of 10 tasks, and 50 documents. A user belongs to 2 tenants. */
export const TASKS_OF_PROJECT = 10
export const TASKS_OF_TENANT = 100
export const DOCUMENTS_OF_USER = 100

interface Task {
  id: number
  project_id: number
  title: string
}

export interface FormsDatabase {
  members: { user_id: number; org_id: number; role: 'member' | 'admin' }
  documents: { id: number; org_id: number; title: string }
  projects: { id: number; org_id: number; name: string }
  tasks: Task
  /** The same rows, with the column, index and key that `addTenantColumn` makes. */
  own_tasks: Task & { org_id: number }
}

/** Row `n` of each table belongs to tenant `n % tenants`, so a tenant's rows are spread over the table. */
export function formsTablesSql(size: Size): string {
  const [tenants, projects] = [size / TASKS_OF_TENANT, size / TASKS_OF_PROJECT]
  const upTo = (count: number): string => `from generate_series(0, ${count - 1}) n`
  return `
    create schema of_${size};
    set local search_path = of_${size};
    create table members as
      select n as user_id, (n + k) % ${tenants} as org_id, (array['member', 'admin'])[k + 1] as role
      ${upTo(tenants)}, generate_series(0, 1) k;
    alter table members add primary key (user_id, org_id);
    create table documents as
      select n as id, n % ${tenants} as org_id, 'document ' || n as title ${upTo((tenants * DOCUMENTS_OF_USER) / 2)};
    alter table documents add primary key (id);
    create index on documents (org_id);
    create table projects as select n as id, n % ${tenants} as org_id, 'project ' || n as name ${upTo(projects)};
    alter table projects add primary key (id), add unique (org_id, id);
    create table tasks as select n as id, n % ${projects} as project_id, 'task ' || n as title ${upTo(size)};
    alter table tasks add primary key (id), add foreign key (project_id) references projects;
    create index on tasks (project_id);
    create table own_tasks as select *, id % ${tenants} as org_id from tasks;
    alter table own_tasks add primary key (id), add foreign key (org_id, project_id) references projects (org_id, id);
    create index on own_tasks (project_id);
    create index on own_tasks (org_id, project_id)`
}

export function formsRegistry(size: Size): Rls<FormsDatabase, { orgId: 'integer'; userId: 'integer' }> {
  const rls = createRls<FormsDatabase>({ role: 'app_user', schema: `of_${size}` }).withContext({
    orgId: 'integer',
    userId: 'integer',
  })
  const members = rls.membership('members', {
    tenant: 'org_id',
    user: 'user_id',
    field: 'userId',
    rank: { column: 'role', order: ['member', 'admin'] },
  })
  rls.table('documents').isolateBy('org_id', members)
  rls.table('projects').isolateBy('org_id', 'orgId')
  rls.table('tasks').isolateThrough('project_id', 'projects.id')
  rls.table('own_tasks').isolateBy('org_id', 'orgId')
  return rls
}
