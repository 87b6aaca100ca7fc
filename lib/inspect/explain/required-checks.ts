import { appliesTo } from '../../analysis/access/privileges.js'
import { covers, sideApplied } from '../../analysis/guard.js'
import { type Command, compareText, type PolicyState } from '../../policy/security-state.js'
import type { PolicyCheck, PolicyVerdict } from './explanation.js'
import { columnsRead, conflictUpdates, type ResolvedStatement } from './statement.js'
import type { TableCaller } from './table-caller.js'

export interface RequiredCheck extends Pick<PolicyCheck, 'command' | 'row' | 'because'> {
  /** Whether a row that fails is skipped in silence, rather than an error. */
  readonly filters: boolean
}

export interface Clause extends Pick<PolicyVerdict, 'name' | 'kind' | 'clause'> {
  readonly sql: string
}

/**
 * The checks that PostgreSQL makes, in its order. An insert makes those on the `existing` and `updated`
 * rows only if it meets a conflict.
 */
export function requiredChecks(statement: ResolvedStatement): RequiredCheck[] {
  const { command, blind, output, lock } = statement
  const filters = (row: RequiredCheck['row']): boolean => row === 'existing' && command !== 'insert'
  const check = (of: Command, row: RequiredCheck['row'], because?: string): RequiredCheck => ({
    command: of,
    row,
    filters: filters(row),
    ...(because && { because }),
  })
  if (command === 'select') {
    return [
      ...(lock ? [check('update', 'existing', 'the select locks the row')] : []),
      check('select', 'existing'),
    ]
  }

  const reader =
    command === 'insert' ? (output.length > 0 ? 'RETURNING' : 'ON CONFLICT') : blind ? 'RETURNING' : 'WHERE'
  const on = (of: Command, row: RequiredCheck['row'], because?: string): RequiredCheck[] => [
    check(of, row, because),
    ...(columnsRead(statement).length > 0 ? [check('select', row, `${reader} reads columns`)] : []),
  ]
  if (command === 'delete') return on('delete', 'existing')
  const updating = (because?: string): RequiredCheck[] => [
    ...on('update', 'existing', because),
    ...on('update', 'updated', because),
  ]
  if (command === 'update') return updating()
  return [
    ...on('insert', 'new'),
    ...(conflictUpdates(statement).length > 0 ? updating('ON CONFLICT updates it') : []),
  ]
}

/** The clauses that a check is made of, the permissive ones first. A policy without the clause has no say. */
export function clausesAmong(policies: readonly PolicyState[], check: RequiredCheck): Clause[] {
  const side = check.row === 'existing' || check.command === 'select' ? 'using' : 'withCheck'
  return policies
    .toSorted((a, b) => compareText(a.kind, b.kind))
    .flatMap((policy): Clause[] => {
      const applied = sideApplied(policy, side)
      const { name, kind, [applied]: sql } = policy
      if (!covers(policy, check.command) || sql === null) return []
      return [{ name, kind, clause: applied === 'using' ? 'using' : 'with check', sql }]
    })
}

export function clausesOf({ table, identity }: TableCaller, check: RequiredCheck): Clause[] {
  return clausesAmong(
    table.policies.filter((policy) => appliesTo(identity, policy)),
    check,
  )
}

export function hasPermissive(clauses: readonly { readonly kind: Clause['kind'] }[]): boolean {
  return clauses.some(({ kind }) => kind === 'permissive')
}

/** The whole check as SQL that is never NULL. It keeps the server's order, which decides if an error is reached. */
export function checkSql(asking: TableCaller, check: RequiredCheck): string {
  const clauses = clausesOf(asking, check)
  if (!hasPermissive(clauses)) return 'false'
  const of = (kind: Clause['kind']): string[] =>
    clauses.filter((c) => c.kind === kind).map(({ sql }) => `(${sql})`)
  const any = `(${of('permissive').reverse().join(' or ')})`
  const all = check.filters ? [...of('restrictive'), any] : [any, ...of('restrictive')]
  return all.map((sql) => `${sql} is true`).join(' and ')
}
