import { doBlock, portableExpression, sqlName, sqlRelation, sqlRole } from '../base/portable-sql.js'
import { quoteLiteral, quoteRelation } from '../base/sql-text.js'
import type { ColumnLists, Command, PolicyState, RelationName } from '../policy/security-state.js'
import { listPrivileges } from './grant-steps.js'

export function rowSecuritySql(table: RelationName, on: boolean): string {
  return `alter table ${sqlRelation(table)} ${on ? 'enable' : 'disable'} row level security`
}

export function forceSql(table: RelationName, on: boolean): string {
  return `alter table ${sqlRelation(table)} ${on ? 'force' : 'no force'} row level security`
}

/** Turns row-level security on for a table that enters the registry. */
export function protectSql(table: RelationName, forced: boolean): string {
  return `${rowSecuritySql(table, true)}, ${forced ? 'force' : 'no force'} row level security`
}

export function unprotectSql(table: RelationName): string {
  return `${rowSecuritySql(table, false)}, no force row level security`
}

/** How the statement that creates a policy begins. */
export function policyOpeningSql(table: RelationName, name: string): string {
  return `create policy ${sqlName(name)} on ${sqlRelation(table)}`
}

export function createPolicySql(table: RelationName, policy: PolicyState): string {
  const { name, kind, command, roles, using, withCheck } = policy
  return [
    `${policyOpeningSql(table, name)} as ${kind} for ${command} to ${roles.map(sqlRole).join(', ')}`,
    ...(using === null ? [] : [`using (${portableExpression(using)})`]),
    ...(withCheck === null ? [] : [`with check (${portableExpression(withCheck)})`]),
  ].join('\n  ')
}

/** The policy may have gone already, with its table or with a column that it read. */
export function dropPolicySql(table: RelationName, name: string): string {
  return `drop policy if exists ${sqlName(name)} on ${sqlRelation(table)}`
}

export function grantSql(
  relation: RelationName,
  role: string,
  privileges: readonly Command[],
  columns: ColumnLists = {},
): string {
  return `grant ${listPrivileges({ privileges, columns }, sqlName)} on ${sqlRelation(relation)} to ${sqlRole(role)}`
}

export function revokeSql(relation: RelationName, role: string, privileges: readonly Command[]): string {
  return `revoke ${privileges.join(', ')} on ${sqlRelation(relation)} from ${sqlRole(role)}`
}

export function schemaUsageSql(schema: string, role: string, granted: boolean): string {
  const usage = `usage on schema ${sqlName(schema)}`
  return granted ? `grant ${usage} to ${sqlRole(role)}` : `revoke ${usage} from ${sqlRole(role)}`
}

/** Without `only`, each partition would lose a default of its own. */
export function columnDefaultSql(table: RelationName, column: string, expression: string | null): string {
  const action = expression === null ? 'drop default' : `set default ${portableExpression(expression)}`
  return `alter table only ${sqlRelation(table)} alter column ${sqlName(column)} ${action}`
}

export function invokerSql(view: RelationName, on: boolean): string {
  return `alter view ${sqlRelation(view)} ${on ? 'set (security_invoker = true)' : 'reset (security_invoker)'}`
}

export function onlyIf(condition: string, ...statements: readonly string[]): string {
  const body = statements.map((statement) => `    ${statement.replaceAll('\n', '\n    ')};`).join('\n')
  return doBlock(`begin\n  if ${condition} then\n${body}\n  end if;\nend`)
}

/** The relation's OID, or NULL if there is no such relation. */
export function oidSql(relation: RelationName): string {
  return `to_regclass(${quoteLiteral(quoteRelation(relation))})`
}

export function textArraySql(values: readonly string[]): string {
  return `array[${values.map(quoteLiteral).join(', ')}]::text[]`
}

/** An array of OIDs with one relation on each line. */
export function oidArraySql(relations: readonly RelationName[], indent: string): string {
  return `array[\n${relations.map((relation) => `${indent}  ${oidSql(relation)}`).join(',\n')}\n${indent}]::oid[]`
}
