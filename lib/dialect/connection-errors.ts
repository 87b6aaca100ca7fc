import { RlsError } from '../base/rls-error.js'

/** In Kysely's own words. */
export function destroyedError(): Error {
  return new Error('driver has already been destroyed')
}

export function lentTwiceError(): RlsError {
  return new RlsError(
    'RLS_UNSUPPORTED',
    'The pool gave one connection to two callers at once, who would share a scope. Use a real pool, with `max: 1` for a single connection.',
  )
}

export function releasedError(): RlsError {
  return new RlsError(
    'RLS_CONNECTION_FAILED',
    'This connection is back in its pool. Await every statement before its transaction or connection block ends.',
  )
}

export function unknownStateError(): RlsError {
  return new RlsError(
    'RLS_CONNECTION_FAILED',
    'This connection failed in a state that cannot be told, and takes no more statements. Start again on a new one.',
  )
}

export function rolledBackError(): RlsError {
  return new RlsError(
    'RLS_TRANSACTION_ABORTED',
    'A statement of this transaction failed, so PostgreSQL rolled all of it back instead of committing. To carry on after an error, set a savepoint before the statement and roll back to it.',
  )
}
