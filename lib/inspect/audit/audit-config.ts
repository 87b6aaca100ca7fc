import { dirname, resolve } from 'node:path'
import { checkKeys, type Report, refuseProblems } from '../../base/invalid-argument.js'
import type { RlsErrorCode } from '../../base/rls-error.js'
import { nameProblem } from '../../base/sql-text.js'
import type { AuditConfig } from '../../project/audit-config.js'
import { checkIgnores } from './ignores.js'

/** Throws with every problem. `more` names the other keys that the object may have. */
export function checkAuditSettings(
  settings: unknown,
  source: string,
  code: RlsErrorCode,
  more: readonly string[] = [],
): void {
  const problems: string[] = []
  const report: Report = (problem) => problems.push(problem)
  if (typeof settings !== 'object' || settings === null || Array.isArray(settings))
    report('must be an object')
  else {
    const { roles, schemas, ignore, baseline } = settings as Record<string, unknown>
    checkKeys(settings, [...more, 'roles', 'schemas', 'ignore', 'baseline'], report)
    for (const [key, names] of Object.entries({ roles, schemas })) {
      if (names === undefined) continue
      const problem = Array.isArray(names) ? names.map(nameProblem).find(Boolean) : undefined
      if (!Array.isArray(names)) report(`\`${key}\` must be a list of names`)
      else if (problem) report(`each of \`${key}\` ${problem}`)
    }
    checkIgnores(ignore, report)
    if (baseline !== undefined && (typeof baseline !== 'string' || baseline.trim() === '')) {
      report('`baseline` must be the path of a file')
    }
  }
  refuseProblems(code, source, problems)
}

/** A loaded config's settings, checked, as options for `audit`. */
export function auditSettingsOf({
  audit = {},
  file,
}: {
  readonly audit?: unknown
  readonly file: string
}): AuditConfig {
  checkAuditSettings(audit, `\`audit\` in ${file}`, 'RLS_CONFIG_INVALID')
  const settings = audit as AuditConfig
  return { ...settings, baseline: settings.baseline && resolve(dirname(file), settings.baseline) }
}
