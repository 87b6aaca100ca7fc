import { groupBy } from '../../base/group-by.js'
import { compareSeverity } from '../../check/finding.js'
import type { TableVerdict, VerifyFinding } from './verification.js'
import { plural } from './verify-findings.js'

export function countsOf(tables: readonly TableVerdict[]): string {
  const [holds, leaks, untested] = ['holds', 'leaks', 'untested'].map(
    (verdict) => tables.filter((table) => table.verdict === verdict).length,
  )
  const made = tables.flatMap(({ attempts }) => attempts).filter(({ verdict }) => /holds|leaks/.test(verdict))
  const counts = `${holds} ${holds === 1 ? 'holds' : 'hold'}, ${leaks} ${leaks === 1 ? 'leaks' : 'leak'}, ${untested} untested`
  return `${plural(tables.length, 'table')}: ${counts} (${plural(made.length, 'attempt')}).`
}

/** What "holds" stood for in this run, and what it left out. Empty if no table holds. */
export function coverageOf(tables: readonly TableVerdict[], open: ReadonlySet<string>): string {
  const holding = tables.filter(({ verdict }) => verdict === 'holds')
  if (holding.length === 0) return ''
  const attempts = holding.flatMap((table) => table.attempts)
  const held = new Set(attempts.filter(({ verdict }) => verdict === 'holds').map(({ attempt }) => attempt))
  const counted = (test: (table: TableVerdict) => boolean, text: string): string[] => {
    const { length } = holding.filter(test)
    return length > 0 ? [`${plural(length, 'table')} ${text}`] : []
  }
  const parts = [
    ...counted(({ made }) => made, 'with rows made for the test'),
    ...counted(({ table }) => open.has(table), 'with rows that a policy shares'),
    ...counted(
      (table) => table.attempts.some(({ accepted }) => accepted !== undefined),
      'with an accepted crossing',
    ),
    ...counted((table) => table.attempts.every(({ verdict }) => verdict === 'closed'), 'with nothing to try'),
  ]
  const what = held.size > 0 ? `${[...held].join(', ')}, one statement at a time` : 'no attempt'
  return `"Holds" covers ${what}${parts.length > 0 ? ` (${parts.join('; ')})` : ''}. It does not cover functions or TRUNCATE.`
}

/** What several tables' findings have in common, if one thing is behind them all. */
function causeOf({ rule, object, table, message, fix }: VerifyFinding): string {
  if (rule !== 'leak') return `${rule} ${message.replace(/\nPostgreSQL said.*/s, '')}`
  // PostgreSQL checks no foreign key against the policies, so they all cross for one reason.
  if (
    object === table &&
    / leaks by foreign key .* can point a row at [^,]*(, with a statement.*)?\n/.test(message)
  )
    return 'foreign keys'
  // A view may leak many tables, and a role that is exempt from the policies leaks them all.
  return /exempt from the policies/.test(fix) ? fix : `${object} ${fix} ${object === table ? message : ''}`
}

/** One finding for each cause, the gravest first. */
export function groupByCause(findings: readonly VerifyFinding[]): VerifyFinding[] {
  const groups = [...groupBy(findings, causeOf).values()].map((objects) => {
    const first = objects[0] as VerifyFinding
    if (objects.length === 1) return first
    const others = [...new Set(objects.map(({ table, object }) => table || object))].slice(1)
    const more = others.length > 0 ? `\nThe same goes for ${others.join(', ')}.` : ''
    return {
      ...first,
      message: first.message + more,
      fix: [...new Set(objects.map(({ fix }) => fix))].join('\n'),
      objects,
    }
  })
  return groups.toSorted(compareSeverity)
}
