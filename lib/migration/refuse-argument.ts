import { RlsError } from '../base/rls-error.js'

/** Throws the first problem that is found with the arguments of `call`. */
export function refuseArgument(call: string): (problem: string) => never {
  return (problem) => {
    throw new RlsError('RLS_ARGUMENT_INVALID', `${call}: ${problem}.`)
  }
}
