import { displayRoutine } from '../analysis/access/actor.js'
import type { Need, NeedCatalog } from '../analysis/access/need.js'
import { sqlRelation, sqlRole } from '../base/portable-sql.js'
import { displayName, displayRelation, quoteRelation } from '../base/sql-text.js'
import { schemaUsageSql } from '../ddl/statement-sql.js'
import type { GrantOptions } from '../policy/declarations.js'
import type { SecurityState } from '../policy/security-state.js'
import { grantorAdvice } from './grantor-advice.js'

export interface DescribedLack {
  readonly object: string
  /** Such as `usage on this sequence`. */
  readonly what: string
  readonly fix: { readonly advice: string; readonly statements?: readonly string[]; readonly widens?: true }
}

const DEFINER = 'move that statement into a `security definer` function'

/** Whether `columns()` withholds it. A grant made by hand would then be drift. */
function isLimited(need: Need & { kind: 'table' }, { tables, readers }: SecurityState): boolean {
  const table = tables.find((declared) => quoteRelation(declared) === quoteRelation(need.object))
  const grant = table?.grants.find(({ role }) => role === need.role)
  if (!table || !grant || readers?.roles.includes(need.role)) return false
  return need.command in (grant.columns ?? {}) || (table.enabled && !grant.privileges.includes(need.command))
}

/** A grant on a table would open every tenant's rows in it, so that one is left to a person. */
export function describeLack(need: Need, catalog: NeedCatalog, state: SecurityState): DescribedLack {
  const grant = (option: keyof GrantOptions, name: string, statement: string): DescribedLack['fix'] => ({
    advice: [
      `Declare it: rls.grant({ ${option}: [${JSON.stringify(name)}] })`,
      grantorAdvice(catalog, need.object),
    ]
      .filter(Boolean)
      .join('\n'),
    statements: [statement],
    widens: true,
  })
  const to = `to ${sqlRole(need.role)}`

  if (need.kind === 'schema' || need.kind === 'operators') {
    const { name } = need.object
    const fix = grant('schemas', name, schemaUsageSql(name, need.role, true))
    return { object: displayName(name), what: 'usage on this schema', fix }
  }
  const object = displayRelation(need.object)
  if (need.kind === 'sequence') {
    const fix = grant('sequences', object, `grant usage on sequence ${sqlRelation(need.object)} ${to}`)
    return { object, what: 'usage on this sequence', fix }
  }
  if (need.kind === 'function') {
    const routine = displayRoutine(need.object)
    const statement = `grant execute on routine ${sqlRelation(need.object)}(${need.object.signature}) ${to}`
    return { object: routine, what: 'execute on this function', fix: grant('functions', routine, statement) }
  }
  if (need.kind === 'policy') {
    const advice = `Declare a policy on ${object} that allows this role's insert, or ${DEFINER} whose owner has one.`
    return { object, what: 'a policy that allows an insert into this table', fix: { advice } }
  }
  const columns = need.columns.length > 0 ? ` (${need.columns.map(displayName).join(', ')})` : ''
  const advice = isLimited(need, state)
    ? `columns() withholds it: add ${need.command}${columns} there, for ${object}.\nOr ${DEFINER}.`
    : `Declare ${object} in the registry with ${need.command}${columns}: with a boundary, or as unprotected() if all tenants share it.
Or ${DEFINER}.
A plain \`grant ${need.command}\` works too, but opens every row that no policy protects.`
  return { object, what: `${need.command}${columns} on this ${need.object.kind}`, fix: { advice } }
}
