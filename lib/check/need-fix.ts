import { displayRoutine } from '../analysis/access/actor.js'
import type { Need, NeedCatalog } from '../analysis/access/need.js'
import { sqlRelation, sqlRole } from '../base/portable-sql.js'
import { displayName, displayRelation } from '../base/sql-text.js'
import { schemaUsageSql } from '../ddl/statement-sql.js'
import type { GrantOptions } from '../policy/declarations.js'
import { grantorAdvice } from './grantor-advice.js'

export interface DescribedLack {
  readonly object: string
  /** Such as `usage on this sequence`. */
  readonly what: string
  readonly fix: { readonly advice: string; readonly statements?: readonly string[]; readonly widens?: true }
}

const DEFINER = 'move that statement into a `security definer` function'

/** A grant on a table would open every tenant's rows in it, so that one is left to a person. */
export function describeLack(need: Need, catalog: NeedCatalog): DescribedLack {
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
  const advice = `Declare ${object} in the registry with ${need.command}${columns}: with a boundary, or as unprotected() if all tenants share it.
Or ${DEFINER}.
A plain \`grant ${need.command}\` works too, but opens every row that no policy protects.`
  return { object, what: `${need.command}${columns} on this ${need.object.kind}`, fix: { advice } }
}
