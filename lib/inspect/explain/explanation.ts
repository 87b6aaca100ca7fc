import type { Command } from '../../policy/security-state.js'

/** What `explain` answers: plain data, which `formatExplanation` turns into text. */
export interface Explanation {
  readonly verdict: 'allowed' | 'refused'
  /**
   * Allowed: `policies` pass, or the table is `unprotected` from this role. Refused: a `missing-grant`,
   * `no-policy` that is permissive, `policies` that do not pass, or an `error` in a policy or a default.
   */
  readonly reason: 'policies' | 'unprotected' | 'missing-grant' | 'no-policy' | 'error'
  /** What the app gets: PostgreSQL refuses some rows with an error, and skips others in silence. */
  readonly effect: 'success' | 'no-rows' | 'error'
  /** The reason, in a sentence. */
  readonly summary: string
  /** Schema-qualified. */
  readonly table: string
  readonly command: Command
  readonly role: string
  /** The statement that was judged. It was planned, but never run. */
  readonly statement: string
  readonly missingGrants: readonly MissingGrant[]
  /** In PostgreSQL's order. The statement has to pass them all. */
  readonly checks: readonly PolicyCheck[]
  /** The context's fields that have no value. */
  readonly unset: readonly string[]
  /** What the server said, when `reason` is `error`. */
  readonly error?: ServerError
  /** What else bears on the verdict, such as a trigger that may change the row. */
  readonly notes: readonly string[]
}

export interface ServerError {
  /** The SQLSTATE. */
  readonly code: string
  readonly message: string
}

export interface MissingGrant {
  readonly privilege: Command | 'usage'
  /** Such as `table public.notes` or `sequence public.notes_id_seq`. */
  readonly object: string
  /** Empty unless the role has the privilege on other columns. */
  readonly columns: readonly string[]
  /** The GRANT statement. */
  readonly fix: string
}

/** One command's policies on one row. It passes if a permissive one is true, and every restrictive one. */
export interface PolicyCheck {
  readonly command: Command
  readonly row: 'existing' | 'new' | 'updated'
  /** Why the policies of another command count, such as `RETURNING reads the row`. */
  readonly because?: string
  readonly passed: boolean
  /** The columns that these policies name, as text. */
  readonly values: Readonly<Record<string, string | null>>
  /** Those that apply to the role. */
  readonly policies: readonly PolicyVerdict[]
  /** Permissive policies for this command that are for other roles. */
  readonly forOtherRoles: readonly string[]
  readonly error?: ServerError
}

export interface ConditionVerdict {
  /** As the server prints it, but with `ctx.field` for the SQL that reads a context field. */
  readonly expression: string
  /** NULL refuses, as false does. */
  readonly verdict: boolean | null | 'error'
  readonly error?: ServerError
}

export interface PolicyVerdict extends ConditionVerdict {
  readonly name: string
  readonly kind: 'permissive' | 'restrictive'
  /** A new row is judged by `using` where the policy has no `with check`. */
  readonly clause: 'using' | 'with check'
  /** The operands, if the clause is an AND. */
  readonly parts: readonly ConditionVerdict[]
  /** The context fields, and other settings, that the clause reads and that have no value. */
  readonly unset: readonly string[]
}
