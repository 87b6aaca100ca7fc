import { type Kysely, type SelectQueryBuilder, sql } from 'kysely'
import { DOCUMENTS_OF_USER, type FormsDatabase, TASKS_OF_PROJECT, TASKS_OF_TENANT } from './forms-data.js'

export interface Caller {
  readonly db: Kysely<FormsDatabase>
  /** The number of its tenant and of its user, and of one row of theirs in each table. */
  readonly id: number
  /** Whether it filters by a `where` of its own, or leaves that to the policies. */
  readonly filters: boolean
  readonly tasks: 'tasks' | 'own_tasks'
}

export type Query = Pick<SelectQueryBuilder<FormsDatabase, never, unknown>, 'execute' | 'explain'>

function documents({ db, id, filters }: Caller): SelectQueryBuilder<FormsDatabase, 'documents', unknown> {
  const all = db.selectFrom('documents').selectAll()
  const tenants = db.selectFrom('members').select('members.org_id').where('user_id', '=', id)
  return filters ? all.where('org_id', '=', sql<number>`any(array${tenants})`) : all
}

function tasks({
  db,
  id,
  filters,
  tasks: table,
}: Caller): SelectQueryBuilder<FormsDatabase, 'tasks', unknown> {
  // Both tables go by one name, so that one query serves them.
  const all = db.selectFrom(`${table} as tasks` as 'tasks').select(['tasks.id', 'project_id', 'title'])
  return filters ? all.where(sql.ref('tasks.org_id'), '=', id) : all
}

/** Each has its query, and the number of rows that it must give. */
export const FORM_WORKLOADS = {
  'membership list': { rows: DOCUMENTS_OF_USER, query: documents },
  'membership by id': { rows: 1, query: (caller) => documents(caller).where('id', '=', caller.id) },
  'child by id': { rows: 1, query: (caller) => tasks(caller).where('id', '=', caller.id) },
  'children of a parent': {
    rows: TASKS_OF_PROJECT,
    query: (caller) => tasks(caller).where('project_id', '=', caller.id),
  },
  'children of a tenant': { rows: TASKS_OF_TENANT, query: tasks },
  'children of a tenant, joined': {
    rows: TASKS_OF_TENANT,
    query(caller) {
      const joined = tasks(caller).innerJoin('projects', 'projects.id', 'project_id')
      return caller.filters ? joined.where('projects.org_id', '=', caller.id) : joined
    },
  },
} satisfies Record<string, { rows: number; query(caller: Caller): Query }>

export type FormWorkloadName = keyof typeof FORM_WORKLOADS
