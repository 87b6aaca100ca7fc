export type Severity = 'error' | 'warning' | 'info'

/** From the gravest down. */
export const SEVERITIES: readonly Severity[] = ['error', 'warning', 'info']

/** Sorts the gravest first. */
export function compareSeverity(a: { severity: Severity }, b: { severity: Severity }): number {
  return SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity)
}

/** What `check`, `audit` and `verify` report. Each may add fields of its own. */
export interface Finding {
  /** A stable name in kebab case. */
  readonly rule: string
  readonly severity: Severity
  /** The schema-qualified table, view or function, or the role. */
  readonly object: string
  readonly message: string
  /** SQL that mends it or, where no SQL can, advice as an SQL comment. */
  readonly fix: string
}

/** Told how far a long job has come. */
export type OnProgress = (progress: { done: number; total: number; label: string }) => void
