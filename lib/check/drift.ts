import { sqlComment } from '../base/sql-text.js'
import type { Finding, Severity } from './finding.js'

export type DriftRule =
  | 'role-missing'
  | 'role-exempt'
  | 'bypass-role-bound'
  | 'relation-missing'
  | 'policy-missing'
  | 'policy-differs'
  | 'policy-undeclared'
  | 'rls-differs'
  | 'force-differs'
  | 'default-differs'
  | 'view-not-invoker'
  | 'grant-missing'
  | 'grant-extra'

/** One difference between a registry and a database. */
export interface Drift extends Finding {
  readonly rule: DriftRule
  /** What the registry has, or null for nothing. */
  readonly declared: string | null
  /** What the database has, or null for nothing. */
  readonly actual: string | null
}

interface DriftParts extends Pick<Drift, 'object' | 'declared' | 'actual'> {
  readonly severity?: Severity
  readonly summary: string
  readonly advice?: string | undefined
  readonly statements?: readonly string[]
}

function side(label: string, text: string | null): string {
  return `${label} ${(text ?? '(none)').replaceAll('\n', `\n${' '.repeat(label.length + 1)}`)}`
}

export function drift(rule: DriftRule, parts: DriftParts): Drift {
  const { severity = 'error', object, summary, declared, actual, advice, statements = [] } = parts
  return {
    rule,
    severity,
    object,
    message: [summary, side('registry:', declared), side('database:', actual)].join('\n'),
    fix: [...(advice ? [sqlComment(advice)] : []), ...statements.map((text) => `${text};`)].join('\n'),
    declared,
    actual,
  }
}
