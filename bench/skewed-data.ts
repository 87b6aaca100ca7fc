import { createRls, type Rls } from 'kysely-rls'

/** Tenant 0 holds 40% of the rows, evenly spread, and the small tenants share the rest. */
export const SKEWED_ROWS = 400_000
export const LARGE_TENANT_ROWS: number = SKEWED_ROWS * 0.4
export const SMALL_TENANTS = 5_000

/** The same tables exist once for each type of tenant column, in a schema named `by_<type>`. */
export const KEY_TYPES = ['integer', 'uuid'] as const
export type KeyType = (typeof KEY_TYPES)[number]

export interface SkewedDatabase {
  tasks: { id: number; org_id: number | string; created_at: Date; title: string }
  notes: { id: number; org_id: number | string; task_id: number; body: string }
  /** It has no index, so its policy is a filter on every row. */
  readings: { id: number; org_id: number | string }
}

const UUID_PREFIX = '00000000-0000-4000-8000-'

export function tenantKey(type: KeyType, tenant: number): number | string {
  return type === 'uuid' ? UUID_PREFIX + `${tenant}`.padStart(12, '0') : tenant
}

export function skewedTablesSql(type: KeyType): string {
  const tenant = `case when n % 5 < 2 then 0 else 1 + n / 5 % ${SMALL_TENANTS} end`
  const key = type === 'uuid' ? `('${UUID_PREFIX}' || lpad((${tenant})::text, 12, '0'))::uuid` : tenant
  return `
    create schema by_${type};
    set local search_path = by_${type};
    create table tasks as
      select n as id, ${key} as org_id, to_timestamp(n) as created_at, 'task ' || n as title
      from generate_series(0, ${SKEWED_ROWS - 1}) n;
    alter table tasks add primary key (id);
    create index on tasks (org_id);
    create index on tasks (created_at);
    create table notes as select id, org_id, id as task_id, 'note ' || id as body from tasks;
    create index on notes (task_id);
    create table readings with (parallel_workers = 0) as select id, org_id from tasks`
}

export function skewedRegistry(type: KeyType): Rls<SkewedDatabase, { orgId: 'text' }> {
  // One program serves both types, so the compiler is told of neither.
  const rls = createRls<SkewedDatabase>({ role: 'app_user', schema: `by_${type}` }).withContext({
    orgId: type as 'text',
  })
  for (const table of ['tasks', 'notes', 'readings'] as const)
    rls.table(table).isolateBy('org_id', 'orgId' as never)
  return rls
}
