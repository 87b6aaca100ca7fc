/** Every code is described, with its fix, in docs/errors.md. */
export type RlsErrorCode =
  | 'RLS_ARGUMENT_INVALID'
  | 'RLS_BASELINE_INVALID'
  | 'RLS_BYPASS_ENDED'
  | 'RLS_BYPASS_UNCONFIGURED'
  | 'RLS_CONFIG_INVALID'
  | 'RLS_CONNECTION_FAILED'
  | 'RLS_CONTEXT_INVALID'
  | 'RLS_CONTEXT_MISSING'
  | 'RLS_LOCK_INVALID'
  | 'RLS_MIGRATION_FAILED'
  | 'RLS_MIGRATION_INVALID'
  | 'RLS_MIGRATION_PENDING'
  | 'RLS_POLICY_INVALID'
  | 'RLS_PRIVILEGE_MISSING'
  | 'RLS_ROLE_UNSAFE'
  | 'RLS_STATEMENT_UNSCOPABLE'
  | 'RLS_TRANSACTION_ABORTED'
  | 'RLS_UNSUPPORTED'

const BRAND = Symbol.for('kysely-rls.error')

/** An error of this library. PostgreSQL's own errors stay the driver's objects. */
export class RlsError extends Error {
  override readonly name = 'RlsError'
  /** Stable across releases, unlike the message. */
  readonly code: RlsErrorCode

  constructor(code: RlsErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options)
    this.code = code
    Object.defineProperty(this, BRAND, { value: true })
  }

  // A config loader or a bundler may load a second copy of this class.
  static override [Symbol.hasInstance](value: unknown): value is RlsError {
    return typeof value === 'object' && value !== null && BRAND in value
  }
}
