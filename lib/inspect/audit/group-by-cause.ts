import { groupBy } from '../../base/group-by.js'
import { joinFixes } from './fix-sql.js'
import { findingKey } from './judge.js'
import type { AuditFinding, Cause } from './rule.js'

/** Undoes `groupByCause`. Ignores, baselines and SARIF know each object by itself. */
export function eachObject<T extends { readonly objects?: readonly T[] }>(findings: readonly T[]): T[] {
  return findings.flatMap((finding) => finding.objects ?? [finding])
}

/** Makes one finding of those that share a cause. `causes` is by `findingKey`, and the order is kept. */
export function groupByCause(
  findings: readonly AuditFinding[],
  causes: ReadonlyMap<string, Cause>,
): AuditFinding[] {
  const groups = groupBy(findings, (finding) => {
    const cause = causes.get(findingKey(finding))
    return cause ? `${cause.rule ?? finding.rule} ${finding.severity} ${cause.key}` : findingKey(finding)
  })
  return [...groups.values()].flatMap((objects) => {
    const [first] = objects
    const cause = first && causes.get(findingKey(first))
    if (!first || !cause || objects.length === 1) return objects
    return {
      ...first,
      message: cause.message,
      fix: joinFixes([
        ...objects.map((finding) => causes.get(findingKey(finding))?.fix ?? ''),
        ...objects.map(({ fix }) => fix),
      ]),
      roles: [...new Set(objects.flatMap(({ roles }) => roles))],
      objects,
    }
  })
}
