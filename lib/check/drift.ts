import { sqlComment } from '../base/sql-text.js'
import type { Finding, Severity } from './finding.js'

export type DriftRule =
  | 'role-missing'
  | 'role-exempt'
  | 'bypass-role-bound'
  | 'reader-bound'
  | 'relation-missing'
  | 'policy-missing'
  | 'policy-differs'
  | 'policy-undeclared'
  | 'rls-differs'
  | 'force-differs'
  | 'default-differs'
  | 'view-not-invoker'
  | 'function-missing'
  | 'function-differs'
  | 'foreign-key-missing'
  | 'grant-missing'
  | 'grant-extra'
  | 'privilege-needed'
  | 'operators-hidden'

/** One difference between a registry and a database. */
export interface Drift extends Finding {
  readonly rule: DriftRule
  /** What the registry has, or null for nothing. */
  readonly declared: string | null
  /** What the database has, or null for nothing. */
  readonly actual: string | null
  /** Whether the fix may let some role reach what it cannot reach now. */
  readonly widens?: boolean
}

interface DriftParts extends Pick<Drift, 'object' | 'declared' | 'actual'> {
  readonly severity?: Severity
  readonly summary: string
  /** Marks the fix as one that widens access. A text is a sentence that says more. */
  readonly widens?: boolean | string
  readonly advice?: string | undefined
  readonly statements?: readonly string[]
}

function side(label: string, text: string | null): string {
  return `${label} ${(text ?? '(none)').replaceAll('\n', `\n${' '.repeat(label.length + 1)}`)}`
}

export function drift(rule: DriftRule, parts: DriftParts): Drift {
  const {
    severity = 'error',
    object,
    summary,
    declared,
    actual,
    advice,
    statements = [],
    widens = false,
  } = parts
  const mark = widens && `Widens access.${widens === true ? '' : ` ${widens}`}`
  const comments = [mark, advice].flatMap((text) => (text ? sqlComment(text) : []))
  return {
    rule,
    severity,
    object,
    message: [summary, side('registry:', declared), side('database:', actual)].join('\n'),
    fix: [...comments, ...statements.map((text) => `${text};`)].join('\n'),
    declared,
    actual,
    widens: widens !== false,
  }
}
