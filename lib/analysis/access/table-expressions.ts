import { displayName, displayRelation } from '../../base/sql-text.js'
import type { Command, PolicyState } from '../../policy/security-state.js'
import type { Identity } from './identity.js'
import type { NeedRelation } from './need.js'
import { appliesTo, isFiltered } from './privileges.js'

/** An expression that is stored with a table, and that PostgreSQL evaluates in the course of a statement. */
export interface TableExpression {
  readonly sql: string
  /** Such as `policy own of public.notes`. */
  readonly origin: string
  /** Whether every such statement evaluates it. */
  readonly certain: boolean
}

function clausesOf({ using, withCheck }: PolicyState, command: Command): string[] {
  const clauses =
    command === 'insert' ? [withCheck ?? using] : [using, command === 'update' ? withCheck : null]
  return clauses.filter((clause) => clause !== null)
}

/** The clauses that a command runs under, or undefined if no permissive policy lets it reach a row. */
export function policyExpressions(
  identity: Identity,
  table: NeedRelation,
  command: Command,
): TableExpression[] | undefined {
  if (!isFiltered(identity, table)) return []
  const policies = table.policies.filter(
    (policy) => ['all', command].includes(policy.command) && appliesTo(identity, policy),
  )
  const permissive = policies
    .filter(({ kind }) => kind === 'permissive')
    .map((policy) => clausesOf(policy, command))
  if (permissive.every((clauses) => clauses.length === 0 || clauses.includes('false'))) return undefined
  // The planner drops whatever stands in an OR beside `true`.
  const open = permissive.some(
    (clauses) => clauses.length > 0 && clauses.every((clause) => clause === 'true'),
  )
  return policies
    .filter(({ kind }) => kind === 'restrictive' || !open)
    .flatMap((policy) => {
      const origin = `policy ${displayName(policy.name)} of ${displayRelation(table)}`
      return clausesOf(policy, command).map((sql) => ({ sql, origin, certain: true }))
    })
}

/** What storing a row evaluates: defaults for the columns not `given`, generated columns, checks and indexes. */
export function rowExpressions(
  table: NeedRelation,
  command: Command,
  given: readonly string[],
): TableExpression[] {
  if (command !== 'insert' && command !== 'update') return []
  const inserts = command === 'insert'
  const of = (sql: string | null, origin: string, certain: boolean): TableExpression[] =>
    sql === null ? [] : [{ sql, origin: `${origin} of ${displayRelation(table)}`, certain }]
  return [
    ...table.columns
      .filter(({ name }) => inserts && !given.includes(name))
      .flatMap((column) =>
        of(column.default ?? column.domainDefault, `the default of column ${displayName(column.name)}`, true),
      ),
    ...table.generations.flatMap(({ column, expression }) =>
      of(expression, `generated column ${displayName(column)}`, inserts),
    ),
    ...table.checks.flatMap(({ name, column, expression }) =>
      of(expression, `constraint ${displayName(name)}`, inserts || column === null),
    ),
    // A session keeps an index's expressions as they were simplified for its first role, which may hide a call.
    ...table.indexes.flatMap(({ name, expressions, predicate }) =>
      [...expressions, predicate].flatMap((sql) => of(sql, `index ${displayName(name)}`, false)),
    ),
  ]
}
