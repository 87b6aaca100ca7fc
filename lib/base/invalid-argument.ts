import { RlsError } from './rls-error.js'

export function invalidArgument(message: string, cause?: unknown): RlsError {
  return new RlsError('RLS_ARGUMENT_INVALID', message, cause === undefined ? undefined : { cause })
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]'
}

/** A misspelt option would otherwise change what is judged, in silence. */
export function refuseOtherKeys(given: object, known: readonly string[], owner: string): void {
  const [stranger] =
    Object.entries(given).find(([key, value]) => value !== undefined && !known.includes(key)) ?? []
  if (stranger !== undefined) {
    throw invalidArgument(`${owner} has no option ${JSON.stringify(stranger)}: it takes ${known.join(', ')}.`)
  }
}
