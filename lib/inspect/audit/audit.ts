import type { Kysely } from 'kysely'
import { RlsError } from '../../context/rls-error.js'
import type { AnyRls } from '../../policy/registry.js'
import type { Finding, OnProgress } from '../finding.js'

export interface AuditFinding extends Finding {
  /** The policy, constraint or column concerned, where an object can break one rule more than once. */
  readonly detail?: string
  /** The audited roles that it holds for. */
  readonly roles: readonly string[]
  /** How the first of them reaches the object, step by step. */
  readonly path: readonly string[]
}

export interface AuditOptions<DB> {
  readonly db: Kysely<DB>
  readonly rls?: AnyRls
  /** The app's roles. Else the registry's, else the login. */
  readonly roles?: readonly string[]
  readonly schemas?: readonly string[]
  readonly onProgress?: OnProgress
}

export interface AuditResult {
  readonly findings: readonly AuditFinding[]
  /** The roles that were audited. */
  readonly roles: readonly string[]
}

export async function audit<DB>(_options: AuditOptions<DB>): Promise<AuditResult> {
  throw new RlsError('RLS_UNSUPPORTED', 'audit() has no rules yet.')
}
