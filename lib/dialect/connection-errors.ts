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

export function answeredElsewhereError(): RlsError {
  return new RlsError(
    'RLS_UNSUPPORTED',
    "Something that wraps pg's query() answered this statement without sending it over its connection, so the answer may be another tenant's. Do not cache or reroute statements below the dialect.",
  )
}

export function cursorReplacedError(): RlsError {
  return new RlsError(
    'RLS_UNSUPPORTED',
    "Something that wraps pg's query() has replaced this stream's cursor by a copy. OpenTelemetry's addSqlCommenterCommentToQueries does that: turn it off, or read in pages.",
  )
}
