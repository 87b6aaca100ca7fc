import { createHash } from 'node:crypto'
import type { Severity } from '../../check/finding.js'
import type { AuditResult } from './audit.js'
import { describeFinding } from './describe-finding.js'
import { eachObject } from './group-by-cause.js'
import { UNUSED_IGNORE } from './ignores.js'
import { findingKey } from './judge.js'
import type { AuditFinding, Rule } from './rule.js'
import { RULES } from './rules/index.js'

const LEVELS: Readonly<Record<Severity, string>> = { error: 'error', warning: 'warning', info: 'note' }

export const RULE_LIST: readonly Omit<Rule, 'judge'>[] = [...RULES, UNUSED_IGNORE]

export interface SarifOptions {
  /** Code scanning shows only results that are in a file. A path from the repository's root; `package.json` by default. */
  readonly file?: string | undefined
}

/**
 * The result as a SARIF 2.1.0 log. Each object is a result of its own, so that code scanning can close its alert
 * alone. Ignored and baselined findings are left out.
 */
export function toSarif(
  { findings }: Pick<AuditResult, 'findings'>,
  { file = 'package.json' }: SarifOptions = {},
): object {
  const uri = file.split(/[\\/]/).map(encodeURIComponent).join('/')
  // In a message, square brackets make a link.
  const literal = (text: string): string => text.replace(/[[\]\\]/g, '\\$&')
  const result = (finding: AuditFinding): object => {
    const { rule, severity, object, message, fix, path, roles } = finding
    return {
      ruleId: rule,
      ruleIndex: RULE_LIST.findIndex(({ name }) => name === rule),
      level: LEVELS[severity],
      message: { text: literal(`${object}: ${describeFinding(finding).message}\nFix:\n${fix}`) },
      locations: [
        {
          physicalLocation: { artifactLocation: { uri }, region: { startLine: 1 } },
          logicalLocations: [{ fullyQualifiedName: object }],
        },
      ],
      partialFingerprints: { 'kyselyRls/v1': createHash('sha256').update(findingKey(finding)).digest('hex') },
      properties: { message, fix, path, roles },
    }
  }
  const rules = RULE_LIST.map(({ name, severity, summary }) => ({
    id: name,
    shortDescription: { text: summary },
    defaultConfiguration: { level: LEVELS[severity] },
  }))
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'kysely-rls', rules } }, results: eachObject(findings).map(result) }],
  }
}
