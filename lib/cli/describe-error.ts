import { RlsError } from '../base/rls-error.js'

/** An error's cause in one line. Only the library's own lists of problems take more. */
export function describeError(error: unknown): string {
  if (error instanceof RlsError) return error.message
  // Node reports a host with several addresses this way, with no message of its own.
  if (error instanceof AggregateError && error.errors.length > 0) return describeError(error.errors[0])
  const { message, hint } = Object(error) as { message?: unknown; hint?: unknown }
  const cause = typeof message === 'string' && message !== '' ? message : String(error)
  const line = typeof hint === 'string' ? `${cause} (${hint})` : cause
  return line
    .replace(/\n(?:\s+at |Require stack:).*/s, '')
    .replace(/\s+/g, ' ')
    .trim()
}
