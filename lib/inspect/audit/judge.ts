import { compareSeverity, type OnProgress } from '../../check/finding.js'
import { compareText } from '../../policy/security-state.js'
import { lines } from './fix-sql.js'
import type { AuditFinding, Cause, Rule } from './rule.js'
import { RULES } from './rules/index.js'
import type { Subject } from './subject.js'

/** What tells one finding from another, from run to run. Its message and its fix may change. */
export function findingKey({
  rule,
  object,
  detail,
}: Pick<AuditFinding, 'rule' | 'object' | 'detail'>): string {
  return JSON.stringify([rule, object, detail ?? ''])
}

export interface Judgement {
  /** One for each object, the gravest first. */
  readonly findings: AuditFinding[]
  /** By `findingKey`, for the findings that may share their cause with others. */
  readonly causes: ReadonlyMap<string, Cause>
}

function apply(
  rule: Rule,
  subject: Subject,
  schemas: readonly string[] | undefined,
  causes: Map<string, Cause>,
): AuditFinding[] {
  const findings = new Map<string, AuditFinding>()
  for (const { role, schema, severity = rule.severity, object, message, fix, cause, ...more } of rule.judge(
    subject,
  )) {
    if (schemas && schema !== undefined && !schemas.includes(schema)) continue
    const finding = { rule: rule.name, severity, object, message, fix, ...more, roles: [role] }
    const key = findingKey(finding)
    const first = findings.get(key)
    if (!first || compareSeverity(finding, first) < 0) {
      findings.set(key, finding)
      if (cause) causes.set(key, cause)
      else causes.delete(key)
      continue
    }
    // A second role may hold a grant of its own, which the fix has to take as well.
    const shared = causes.get(key)
    if (shared && cause?.fix) causes.set(key, { ...shared, fix: lines(shared.fix, cause.fix) })
    const merged = /^revoke /m.test(fix) && !first.fix.includes(fix) ? lines(first.fix, fix) : first.fix
    findings.set(key, { ...first, roles: [...new Set([...first.roles, role])], fix: merged })
  }
  return [...findings.values()].sort((a, b) => compareText(findingKey(a), findingKey(b)))
}

/** Pure: the same subject gives the same findings, the gravest first. */
export function judge(subject: Subject, schemas?: readonly string[], onProgress?: OnProgress): Judgement {
  const causes = new Map<string, Cause>()
  const all = RULES.flatMap((rule, done) => {
    const findings = apply(rule, subject, schemas, causes)
    onProgress?.({ done: done + 1, total: RULES.length, label: rule.name })
    return findings
  })
  return { findings: all.sort(compareSeverity), causes }
}
