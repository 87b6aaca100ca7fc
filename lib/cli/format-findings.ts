import { compareSeverity, type Finding, SEVERITIES } from '../check/finding.js'

function indent(text: string, first: string): string {
  return first + text.trimEnd().replaceAll('\n', `\n${' '.repeat(first.length)}`)
}

function formatFinding({ severity, object, rule, message, fix }: Finding): string {
  const lines = [`${severity}  ${object}  [${rule}]`, indent(message, '  ')]
  return [...lines, ...(fix ? [indent(fix, '  Fix: ')] : [])].join('\n')
}

function formatTotals(findings: readonly Finding[]): string {
  const totals = SEVERITIES.flatMap((severity) => {
    const count = findings.filter((finding) => finding.severity === severity).length
    return count === 0 ? [] : [`${count} ${severity}${count > 1 && severity !== 'info' ? 's' : ''}`]
  })
  return `${totals.join(', ')}.`
}

/** The gravest first, then their totals. */
export function formatFindings(findings: readonly Finding[]): string {
  const sorted = findings.toSorted(compareSeverity)
  return [...sorted.map(formatFinding), formatTotals(findings)].join('\n\n')
}
