import { displayNames, quoteRelation } from '../base/sql-text.js'
import { calleesFirst } from '../policy/calls-function.js'
import type { FunctionState, SecurityState } from '../policy/security-state.js'
import { createFunctionSql, displayFunction } from './function-sql.js'

/** A function that is added, changed or removed. */
export interface FunctionDiff {
  readonly before: FunctionState | undefined
  readonly after: FunctionState | undefined
}

export function sameDefinition(a: FunctionState, b: FunctionState): boolean {
  return createFunctionSql(a, false) === createFunctionSql(b, false)
}

export function others(roles: readonly string[], except: readonly string[]): string[] {
  return roles.filter((role) => !except.includes(role))
}

export function diffFunctions(
  { functions: was = [] }: SecurityState,
  { functions: is = [] }: SecurityState,
): FunctionDiff[] {
  const removed = new Map(was.map((routine) => [quoteRelation(routine), routine]))
  const kept = calleesFirst(is).flatMap((after) => {
    const before = removed.get(quoteRelation(after))
    removed.delete(quoteRelation(after))
    const same = before && sameDefinition(before, after) && before.roles.join('\0') === after.roles.join('\0')
    return same ? [] : { before, after }
  })
  return [...kept, ...[...removed.values()].map((before) => ({ before, after: undefined }))]
}

/** The lines of a migration's summary. Any new body may admit more rows. */
export function describeFunctions(
  diffs: readonly FunctionDiff[],
): { object: string; description: string; widens: boolean }[] {
  return diffs.flatMap(({ before, after }) => {
    const object = displayFunction((after ?? before) as FunctionState)
    const line = (description: string, widens: boolean) => ({ object, description, widens })
    if (!after) return line('drop the function', false)
    if (after.lists && !before) return line("create the function that lists the caller's tenants", false)
    if (!before)
      return line(`create the function${after.definer ? ', which runs as its owner' : ''}`, after.definer)
    const [lost, gained] = [others(before.roles, after.roles), others(after.roles, before.roles)]
    return [
      ...(sameDefinition(before, after) ? [] : [line('change the function', true)]),
      ...(lost.length > 0 ? [line(`revoke execute from ${displayNames(lost)}`, false)] : []),
      ...(gained.length > 0
        ? [line(`grant execute to ${displayNames(gained)}`, after.definer && !after.lists)]
        : []),
    ]
  })
}
