import { displayRoutine } from '../../analysis/access/actor.js'
import type { Mentions } from '../../analysis/expression/mentions.js'
import { groupBy } from '../../base/group-by.js'
import type { Routine } from '../../catalog/catalog.js'
import { compareText } from '../../policy/security-state.js'

/**
 * The database's own functions that these calls may mean. None is adopted: `rls.function()` fixes a function's
 * search path, drops the names of its arguments and decides who may call it, and `import` changes no behaviour.
 */
export function calledFunctions(mentions: readonly Mentions[], routines: readonly Routine[]): string[] {
  const own = groupBy(
    routines.filter(({ fromExtension }) => !fromExtension),
    ({ name }) => name,
  )
  const called = mentions
    .flatMap(({ calls }) => calls)
    .flatMap(({ qualifier, name }) =>
      (own.get(name) ?? []).filter(({ schema, builtIn }) =>
        qualifier === undefined ? !builtIn : qualifier === schema,
      ),
    )
  return [...new Set(called.map(displayRoutine))].sort(compareText)
}
