import { quoteRelation } from '../../../base/sql-text.js'
import { sqlTokens } from '../../../base/sql-tokens.js'
import type { Routine } from '../../../catalog/catalog.js'
import type { CheckedRelation } from '../../../check/table-comparison.js'
import { createFunctionSql, functionSql } from '../../../ddl/function-sql.js'
import { grantObjectSql } from '../../../ddl/object-grant-sql.js'
import { grantReaderSql } from '../../../ddl/reader-sql.js'
import { schemaUsageSql } from '../../../ddl/statement-sql.js'
import type { ParentBoundary } from '../../../policy/boundary.js'
import { policyNameOf } from '../../../policy/boundary-policies.js'
import type {
  FunctionState,
  ParentKey,
  PolicyState,
  RelationName,
  SecurityState,
} from '../../../policy/security-state.js'
import { BOUNDARY_PREFIX } from '../../../policy/tenant-boundary.js'

/** What the applied files, and those still to come, say. */
export interface Progress {
  /** Whether an applied file has this SQL, and no pending one has it. */
  readonly isDone: (sql: string) => boolean
  /** Whether an applied file has this SQL. */
  readonly hasRun: (sql: string) => boolean
  /** Whether an applied file names this role. */
  readonly isNamed: (role: string) => boolean
}

/** The part of a function's statement that is the same with and without `or replace`. */
function definitionSql(routine: FunctionState): string {
  return createFunctionSql(routine, false).slice('create '.length)
}

function asDeclared(live: Routine): FunctionState {
  const { schema, name, signature, volatile, definer } = live
  const path = [...sqlTokens(live.searchPath ?? '')].filter(({ kind }) => kind !== 'symbol')
  return {
    ...{ schema, name, signature, volatile, definer },
    returns: `${live.returnsSet ? 'setof ' : ''}${live.returns}`,
    searchPath: path.slice(1, -1).map(({ text }) => text),
    body: live.body.slice(1, -1),
    roles: live.grants.map(({ role }) => role).filter((role) => role !== live.owner),
  }
}

/**
 * The lock's functions, readers and other grants, as far as the applied files have made them. A function that
 * a pending file changes is taken from the database's `routines`, if an applied file made it just so.
 */
export function earlierObjects(
  { functions = [], readers, grants }: SecurityState,
  routines: readonly Routine[],
  { isDone, hasRun, isNamed }: Progress,
): Pick<SecurityState, 'functions' | 'readers' | 'grants'> {
  const granted = <T extends { readonly roles: readonly string[] }>(
    list: readonly T[] | undefined,
    sql: (object: T, role: string) => string,
  ): T[] => (list ?? []).map((one) => ({ ...one, roles: one.roles.filter((role) => isDone(sql(one, role))) }))
  const made = [
    ...routines
      .filter(({ language, searchPath }) => language === 'sql' && searchPath?.endsWith('pg_temp'))
      .map(asDeclared)
      .filter((routine) => hasRun(definitionSql(routine))),
    ...functions.filter((routine) => isDone(definitionSql(routine))),
  ].map((routine) => {
    // A pending file may give it to other roles.
    const live = routines.find(({ schema, name }) => schema === routine.schema && name === routine.name)
    return {
      ...routine,
      roles: (live ? asDeclared(live) : routine).roles.filter((role) =>
        role === 'public' ? routine.roles.includes(role) : isNamed(role),
      ),
    }
  })
  return {
    functions: [...new Map(made.map((routine) => [functionSql(routine), routine])).values()],
    readers: readers && granted([readers], ({ schemas }, role) => grantReaderSql(role, schemas))[0],
    grants: {
      schemas: granted(grants?.schemas, ({ name }, role) => schemaUsageSql(name, role, true)),
      sequences: granted(grants?.sequences, (one, role) => grantObjectSql({ ...one, role, signature: null })),
      functions: granted(grants?.functions, (one, role) => grantObjectSql({ ...one, role })),
    },
  }
}

/** The foreign keys that a table's policies rely on: of those in the lock and those `found`, the ones they name. */
export function earlierParents(
  table: RelationName,
  policies: ReadonlyMap<string, PolicyState>,
  locked: readonly ParentKey[],
  found: ReadonlyMap<string, CheckedRelation>,
): ParentKey[] {
  if (![...policies.keys()].some((name) => name.startsWith(BOUNDARY_PREFIX))) return []
  const live = found.get(quoteRelation(table))
  const existing = (live?.foreignKeys ?? []).flatMap(({ columns, target, targetColumns }) => {
    const parent = [...found.values()].find(({ id }) => id === target)
    const [column, key] = [columns[0] as string, targetColumns[0] as string]
    return parent && columns.length === 1
      ? { column, parent: { schema: parent.schema, name: parent.name }, key }
      : []
  })
  const byPolicy = new Map<string, ParentKey>()
  for (const key of [...locked, ...existing]) {
    const boundary: ParentBoundary = { table, ...key, allow: [], shared: false }
    const name = [policyNameOf(boundary, 'all'), policyNameOf(boundary, 'select')].find((one) =>
      policies.has(one),
    )
    if (name) byPolicy.set(name, key)
  }
  return [...byPolicy.values()]
}
