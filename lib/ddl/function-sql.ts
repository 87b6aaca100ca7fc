import { dollarQuote, sqlName, sqlRelation, sqlRole } from '../base/portable-sql.js'
import { displayRelation } from '../base/sql-text.js'
import type { FunctionState, RelationName, SecurityState } from '../policy/security-state.js'

type Named = RelationName & { readonly signature: string }

export function functionSql(routine: Named): string {
  return `${sqlRelation(routine)}(${routine.signature})`
}

export function displayFunction(routine: Named): string {
  return `${displayRelation(routine)}(${routine.signature})`
}

/** Unless `pg_temp` is named last, a caller's temporary table would be found first. */
export function searchPathSql({ searchPath }: FunctionState): string {
  return ['pg_catalog', ...searchPath.map(sqlName), 'pg_temp'].join(', ')
}

/**
 * A membership's function has `row_security` off, so that it fails with a clear error, and does not
 * recurse, if the policies of its table ever bind its owner.
 */
export function createFunctionSql(routine: FunctionState, replace: boolean): string {
  const { returns, volatile, definer, body, lists } = routine
  const traits = [
    `language ${lists ? 'plpgsql' : 'sql'}`,
    volatile ? 'volatile' : 'stable',
    ...(definer ? ['security definer'] : []),
    ...(lists ? ['parallel restricted'] : []),
    `set search_path = ${searchPathSql(routine)}`,
    ...(lists ? ['set row_security = off'] : []),
  ]
  const head = `create ${replace ? 'or replace ' : ''}function ${functionSql(routine)} returns ${returns}`
  return `${head}\n  ${traits.join(' ')}\n  as ${dollarQuote(`\n${body}\n`)}`
}

export function executeSql(routines: readonly Named[], roles: readonly string[], granted: boolean): string {
  const [on, who] = [
    `execute on function ${routines.map(functionSql).join(', ')}`,
    roles.map(sqlRole).join(', '),
  ]
  return granted ? `grant ${on} to ${who}` : `revoke ${on} from ${who}`
}

/** PostgreSQL lets PUBLIC call a new function. */
export function newFunctionGrantsSql(routines: readonly Named[], roles: readonly string[]): string[] {
  if (routines.length === 0 || roles.includes('public')) return []
  return [executeSql(routines, ['public'], false), executeSql(routines, roles, true)]
}

/** A query can name a function only with usage on its schema. */
export function functionSchemas({
  functions = [],
  roles,
}: SecurityState): { schema: string; role: string }[] {
  return functions.flatMap((routine) =>
    roles
      .filter(({ name }) => routine.roles.includes(name))
      .map(({ name }) => ({ schema: routine.schema, role: name })),
  )
}
