import { printable } from '../../../base/portable-sql.js'
import { RlsError } from '../../../base/rls-error.js'
import { displayName } from '../../../base/sql-text.js'
import type { Drift } from '../../../check/drift.js'
import { summaryOf } from './judge-findings.js'
import type { Outcome } from './result-check.js'

const MOST_LISTED = 10

function list(lines: readonly string[]): string {
  const more = lines.length > MOST_LISTED ? [`and ${lines.length - MOST_LISTED} more`] : []
  return [...lines.slice(0, MOST_LISTED), ...more].map((line) => `\n- ${printable(line)}`).join('')
}

function line(finding: Drift): string {
  return `${finding.object}: ${summaryOf(finding)}`
}

export function describeRestored(findings: readonly Drift[]): string {
  return `The migrations left these differences from what is declared, which the run puts right:${list(findings.map(line))}`
}

export function describeDrift(findings: readonly Drift[]): string {
  return `The database differs from what its policy migrations declare. The run leaves that as it is, and \`kysely-rls check --sql\` prints the repair:${list(findings.map(line))}`
}

function lostLine({ finding, reason }: Outcome['lost'][number]): string {
  const [, policy] = (finding.rule === 'policy-missing' && /"(.*)"/s.exec(summaryOf(finding))) || []
  if (policy) {
    return `The policy ${displayName(policy.replaceAll('""', '"'))} on ${finding.object} is gone${reason ? `: ${reason}` : ''}.`
  }
  const advice = finding.fix.split('\n').flatMap((text) => (text.startsWith('-- ') ? text.slice(3) : []))
  return [line(finding), ...(reason ? [`PostgreSQL refuses the fix: ${reason}.`] : advice)].join(' ')
}

/** `committed` is for a run that has no one transaction to roll back. */
export function lostError(migration: string, lost: Outcome['lost'], committed: boolean): RlsError {
  const state = committed
    ? 'A table migration that ran in no transaction stays applied: `kysely-rls check` shows what is left to mend.'
    : 'Nothing was applied.'
  const advice = lost.some(({ finding }) => finding.rule === 'policy-missing')
    ? ' To drop or rename what a policy reads, change the registry and generate, and run both migrations together.'
    : ''
  return new RlsError(
    'RLS_MIGRATION_FAILED',
    `After migration ${migration} the database would differ from what is declared, in a way that cannot be put right:${list(lost.map(lostLine))}\n${state}${advice}`,
  )
}
