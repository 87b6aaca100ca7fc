import { displayName, displayRelation } from '../base/sql-text.js'
import { columnDefaultSql, forceSql, rowSecuritySql } from '../ddl/statement-sql.js'
import { type Drift, drift } from './drift.js'
import { policyDrift } from './policy-drift.js'
import type { TableComparison } from './table-comparison.js'

function flagDrift({ declared, live }: TableComparison): Drift[] {
  const object = displayRelation(declared)
  const found: Drift[] = []
  if (declared.enabled !== live.enabled) {
    found.push(
      drift('rls-differs', {
        object,
        summary: declared.enabled
          ? 'Row-level security is off, so every row is open to whoever has a grant.'
          : 'Row-level security is on, though the table is declared unprotected().',
        declared: declared.enabled ? 'enabled' : 'disabled',
        actual: live.enabled ? 'enabled' : 'disabled',
        widens: live.enabled && 'To keep the table protected, declare it so instead.',
        statements: [rowSecuritySql(declared, declared.enabled)],
      }),
    )
  }
  // FORCE does nothing while RLS is off.
  if (declared.enabled && declared.forced !== live.forced) {
    found.push(
      drift('force-differs', {
        object,
        summary: declared.forced
          ? "Row-level security is not forced, so the table's owner sees every row."
          : 'Row-level security is forced, though the table is declared with `force: false`.',
        declared: declared.forced ? 'forced' : 'not forced',
        actual: live.forced ? 'forced' : 'not forced',
        widens: live.forced && "The table's owner will see every row.",
        statements: [forceSql(declared, declared.forced)],
      }),
    )
  }
  return found
}

function defaultDrift({ declared, live, judge }: TableComparison): Drift[] {
  return declared.defaults.flatMap(({ column, expression }) => {
    const exists = live.columns.find(({ name }) => name === column)
    const actual = exists?.default ?? null
    if (judge('value', expression, actual).equal) return []
    return drift('default-differs', {
      object: displayRelation(declared),
      summary: `Column ${displayName(column)} ${exists ? 'does not default to its context field' : 'does not exist'}.`,
      declared: expression,
      actual,
      ...(exists
        ? { statements: [columnDefaultSql(declared, column, expression)] }
        : { advice: 'Run the pending migrations, or correct the column in the registry.' }),
    })
  })
}

export function tableDrift(comparison: TableComparison): Drift[] {
  return [...policyDrift(comparison), ...flagDrift(comparison), ...defaultDrift(comparison)]
}
