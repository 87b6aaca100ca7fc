import { exemption, isFiltered } from '../../analysis/access/privileges.js'
import { displayName, displayNames } from '../../base/sql-text.js'
import type { Explanation, MissingGrant, PolicyCheck, ServerError } from './explanation.js'
import { hasPermissive } from './required-checks.js'
import type { ResolvedStatement } from './statement.js'
import type { TableCaller } from './table-caller.js'

type Conclusion = Pick<Explanation, 'verdict' | 'reason' | 'effect' | 'summary' | 'error'>

export interface Evidence {
  readonly missingGrants: readonly MissingGrant[]
  readonly planningError: ServerError | undefined
  readonly checks: readonly PolicyCheck[]
  /** From working out the next row after `checks`. */
  readonly rowError: ServerError | undefined
}

function whyUnfiltered({ identity, table }: TableCaller): string {
  if (!table.enabled) return 'row-level security is not enabled on the table'
  if (identity.bypasses) return `the role ${exemption(identity, table)}`
  return 'the role owns the table, and row-level security is not forced'
}

function describeGrant({ privilege, object, columns }: MissingGrant): string {
  return `${privilege}${columns.length > 0 ? ` (${displayNames(columns)})` : ''} on ${object}`
}

function broken(error: ServerError): Conclusion {
  return {
    verdict: 'refused',
    reason: 'error',
    effect: 'error',
    summary: `The statement fails: ${error.message}.`,
    error,
  }
}

function refusal(check: PolicyCheck, statement: ResolvedStatement, role: string): Conclusion {
  const { command, row, because, policies } = check
  const effect = row === 'existing' && statement.command !== 'insert' ? 'no-rows' : 'error'
  const why = because ? ` The ${command} policies count because ${because}.` : ''
  if (!hasPermissive(policies)) {
    const summary = `No permissive policy lets ${role} ${command}.${why}`
    return { verdict: 'refused', reason: 'no-policy', effect, summary }
  }
  const closed = policies.filter(({ kind, verdict }) => kind === 'restrictive' && verdict !== true)
  const opened = policies.some(({ kind, verdict }) => kind === 'permissive' && verdict === true)
  const faults = [
    ...closed.map(({ name }) => `the restrictive policy ${displayName(name)}`),
    ...(opened ? [] : [`every permissive policy for ${command}`]),
  ]
  return {
    verdict: 'refused',
    reason: 'policies',
    effect,
    summary: `The ${row} row fails ${faults.join(' and ')}.${why}`,
  }
}

/** The first check that would fail, in PostgreSQL's order, gives the reason. */
export function conclude(statement: ResolvedStatement, asking: TableCaller, evidence: Evidence): Conclusion {
  const { missingGrants, planningError, checks, rowError } = evidence
  const role = displayName(asking.identity.name)
  const failed = checks.find((check) => !check.passed)
  if (missingGrants.length > 0) {
    const summary = `The role ${role} is not granted ${missingGrants.map(describeGrant).join(', nor ')}.`
    return { verdict: 'refused', reason: 'missing-grant', effect: 'error', summary }
  }
  if (planningError) return broken(planningError)
  if (failed) return failed.error ? broken(failed.error) : refusal(failed, statement, role)
  if (rowError) return broken(rowError)
  const allowed = { verdict: 'allowed', effect: 'success' } as const
  return !isFiltered(asking.identity, asking.table)
    ? {
        ...allowed,
        reason: 'unprotected',
        summary: `No policy applies, because ${whyUnfiltered(asking)}.`,
      }
    : { ...allowed, reason: 'policies', summary: 'The row passes every check.' }
}
