import { RlsError, type RlsErrorCode } from '../../base/rls-error.js'
import { HAND_WRITTEN_ADVICE } from './script/carried-policies.js'

interface ServerError {
  readonly code?: string
  readonly message?: string
  readonly detail?: string
  /** The function of the server that raised it. Unlike the message, it is the same in every language. */
  readonly routine?: string
}

const RAISED = /^(RLS_[A-Z_]+): (.*)$/s

const MISSING_ROLE_ADVICE =
  'Create the role, grant it to this user, and migrate again. If this database was restored on a server that lacked it, `kysely-rls check --sql` then prints the grants and policies that the restore lost.'

function failed(migration: string, cause: unknown, advice: string): RlsError {
  const message = `Migration ${migration} failed: ${(cause as Error).message}. ${advice}`
  return new RlsError('RLS_MIGRATION_FAILED', message, { cause })
}

/** The file's own checks raise errors that name their code. Any other error stays the driver's object. */
export function explainPolicyFailure(migration: string, error: unknown): unknown {
  const { code, message = '', routine } = (error ?? {}) as ServerError
  const [, raised, text] = (code === 'P0001' && RAISED.exec(message)) || []
  if (raised)
    return new RlsError(raised as RlsErrorCode, `Migration ${migration} stopped. ${text}`, { cause: error })
  if (code === '42704' && routine === 'get_role_oid') return failed(migration, error, MISSING_ROLE_ADVICE)
  if (code !== '42710') return error
  return failed(migration, error, HAND_WRITTEN_ADVICE)
}

export function explainTableFailure(migration: string, error: unknown): unknown {
  const { code, detail = '', routine } = (error ?? {}) as ServerError
  if (code === '42501' && routine === 'check_enable_rls') {
    return failed(
      migration,
      error,
      'It would have seen only some rows, or none. Do that step inside withoutPolicies(db, tables, fn) from kysely-rls/migration, and name every protected table that it touches.',
    )
  }
  if (code === '0A000' && /\bpolicy\b/.test(detail)) {
    return failed(
      migration,
      error,
      'Retype it inside withoutPolicies(db, tables, fn) from kysely-rls/migration.',
    )
  }
  if (code === '2BP01' && /^policy /m.test(detail)) {
    return failed(
      migration,
      error,
      `${detail.replaceAll('\n', '; ')}. Change the registry and generate first, and drop it in a later migration. If the policy migration is there already, as after a merge, rename this one to sort after it. CASCADE would drop the policies too, which can widen access.`,
    )
  }
  return error
}
