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
