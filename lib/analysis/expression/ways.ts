import { remember } from '../remember.js'
import { dependsOnCaller } from './bindings.js'
import { evaluate, isClosed } from './evaluate.js'
import { type Expression, termsOf, unwrap } from './expression.js'

/** Terms that satisfy a condition if they all hold. */
export type Way = readonly Expression[]

/** Each OR inside an AND multiplies the ways. One that would take them past this number stays a single term. */
const MAX_WAYS = 256

/** Every way to satisfy a condition, with its ORs multiplied out. Those that never hold are left out. */
export const waysOf: (condition: Expression) => readonly Way[] = remember((condition) => {
  if (isClosed(evaluate(condition, 'any'))) return []
  const { kind } = unwrap(condition)
  if (kind === 'or') return termsOf('or', condition).flatMap(waysOf)
  if (kind !== 'and') return [[condition]]
  let ways: readonly Way[] = [[]]
  for (const term of termsOf('and', condition)) {
    const choices = ways.length * waysOf(term).length > MAX_WAYS ? [[term]] : waysOf(term)
    ways = ways.flatMap((way) => choices.map((choice) => [...way, ...choice]))
  }
  return ways
})

/** Whether a term admits some callers and not others. Asking that there be a caller at all does not. */
export function picksCallers(term: Expression): boolean {
  return dependsOnCaller(term) && evaluate(term, 'present') !== true
}

/** Whether any user passes, given the right row, as with `is_public` or `org_id is null`. */
export function isOpenToAll(way: Way): boolean {
  return !way.some(picksCallers)
}
