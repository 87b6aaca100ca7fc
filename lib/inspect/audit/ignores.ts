import { checkKeys, type Report } from '../../base/invalid-argument.js'
import { matchesObject } from '../../base/matches-object.js'
import { sqlComment } from '../../base/sql-text.js'
import type { AuditIgnore } from '../../project/audit-config.js'
import type { AuditFinding } from './rule.js'
import { RULES } from './rules/index.js'

export interface IgnoredFinding extends AuditFinding {
  readonly reason: string
}

export function checkIgnores(ignores: unknown, report: Report): void {
  if (ignores === undefined) return
  if (!Array.isArray(ignores)) {
    report('`ignore` must be a list of { rule, object, reason }')
    return
  }
  for (const [place, ignore] of ignores.entries()) {
    const about: Report = (problem) => report(`ignore ${place + 1}: ${problem}`)
    if (typeof ignore !== 'object' || ignore === null) {
      about('must be { rule, object, reason }')
      continue
    }
    checkKeys(ignore, ['rule', 'object', 'detail', 'reason'], about)
    if (!RULES.some(({ name }) => name === ignore.rule)) {
      about(`there is no rule ${JSON.stringify(ignore.rule)}: \`kysely-rls audit --list-rules\` names them`)
    }
    if (typeof ignore.reason !== 'string' || ignore.reason.trim() === '') about('needs a `reason`')
    for (const key of ['object', 'detail']) {
      if (key in ignore && (typeof ignore[key] !== 'string' || ignore[key] === ''))
        about(`\`${key}\` must be a name`)
    }
  }
}

function matches({ rule, object = '*', detail }: AuditIgnore, finding: AuditFinding): boolean {
  const named = matchesObject(object, finding.object)
  return rule === finding.rule && named && (detail === undefined || detail === finding.detail)
}

export function applyIgnores(
  all: readonly AuditFinding[],
  ignores: readonly AuditIgnore[],
): { findings: AuditFinding[]; ignored: IgnoredFinding[] } {
  const findings: AuditFinding[] = []
  const ignored: IgnoredFinding[] = []
  for (const finding of all) {
    const ignore = ignores.find((candidate) => matches(candidate, finding))
    if (ignore) ignored.push({ ...finding, reason: ignore.reason })
    else findings.push(finding)
  }
  return { findings, ignored }
}

export const UNUSED_IGNORE = {
  name: 'unused-ignore',
  severity: 'info',
  summary: 'An ignore matches no finding.',
} as const

/** Left in place, an ignore would hide the fault if it came back. */
export function unusedIgnores(all: readonly AuditFinding[], ignores: readonly AuditIgnore[]): AuditFinding[] {
  return ignores
    .filter((ignore) => !all.some((finding) => matches(ignore, finding)))
    .map(({ rule, object = '*' }) => ({
      rule: UNUSED_IGNORE.name,
      severity: UNUSED_IGNORE.severity,
      object,
      message: `The ignore of ${rule} matches no finding, and would hide a new one.`,
      fix: sqlComment('Remove it, or correct its object.'),
      detail: rule,
      roles: [],
      path: [],
    }))
}
