import { RlsError, type RlsErrorCode } from './rls-error.js'

export function invalidArgument(message: string, cause?: unknown): RlsError {
  return new RlsError('RLS_ARGUMENT_INVALID', message, cause === undefined ? undefined : { cause })
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]'
}

/** Takes one problem, to be listed with all the others. */
export type Report = (problem: string) => void

/** Throws all the problems of `source` as one error, if there are any. */
export function refuseProblems(code: RlsErrorCode, source: string, problems: readonly string[]): void {
  if (problems.length === 0) return
  if (problems.length === 1) throw new RlsError(code, `${source}: ${problems[0]}.`)
  throw new RlsError(code, `${source} has ${problems.length} problems:\n- ${problems.join('\n- ')}`)
}

/** A misspelt option would be ignored, and a policy that loses its `withCheck` or `to` admits more. */
export function checkKeys(options: object, known: readonly string[], report: Report): void {
  for (const key of Object.keys(options)) {
    if (!known.includes(key)) report(`unknown option "${key}": use ${known.join(', ')}`)
  }
}

export function checkFlag(name: string, value: unknown, report: Report): void {
  if (value !== undefined && typeof value !== 'boolean') report(`\`${name}\` must be true or false`)
}

/** A `Report` that throws the first problem with the arguments of `call`. */
export function refuseArgument(call: string): (problem: string) => never {
  return (problem) => {
    throw invalidArgument(`${call}: ${problem}.`)
  }
}

/** Like `checkKeys`, but it throws, and accepts any key whose value is undefined. */
export function refuseOtherKeys(given: object, known: readonly string[], owner: string): void {
  const [stranger] =
    Object.entries(given).find(([key, value]) => value !== undefined && !known.includes(key)) ?? []
  if (stranger !== undefined) {
    throw invalidArgument(`${owner} has no option ${JSON.stringify(stranger)}: it takes ${known.join(', ')}.`)
  }
}
