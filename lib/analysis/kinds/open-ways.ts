import type { Relation } from '../../catalog/catalog.js'
import type { Command } from '../../policy/security-state.js'
import type { TableUse } from '../database-model.js'
import { branchesOf, isContext, rowColumns, selfComparisons } from '../expression/bindings.js'
import { type Expression, partsOf, termsOf, unwrap } from '../expression/expression.js'
import { admitsAnyUser, type Clause } from '../guard.js'
import type { Kinds } from './kinds.js'

/** A way through a permissive policy that asks nothing of who the caller is, such as `true` or `published`. */
export interface OpenWay {
  readonly clause: Clause
  readonly branch: Expression
}

export function openWays(
  kinds: Kinds,
  use: TableUse,
  command: Command,
  seen: readonly Relation[] = [],
): OpenWay[] {
  const isPublic = (table: Relation): boolean =>
    table.enabled &&
    !seen.includes(table) &&
    openWays(kinds, { ...use, table }, 'select', [...seen, table]).length > 0
  const admitsAll = (term: Expression): boolean => {
    if (admitsAnyUser({ expression: term })) return true
    // A list of bans shuts some users out, and asks nothing of the rest.
    const lookups = [...kinds.demands.of(term).lookups.values()]
    if (unwrap(term).kind === 'not' && lookups.length > 0 && !lookups.includes(true)) return true
    const asks = partsOf(term).some((part) => isContext(part) || part.kind === 'unreadable')
    if (asks || selfComparisons(term).length > 0) return false
    // A lookup that never mentions the row is a forgotten join.
    return [...kinds.demands.of(term).lookups.keys()].every(
      (table) => !kinds.isOwned(table) || (rowColumns(term).length > 0 && isPublic(table)),
    )
  }
  return kinds.model.guard(use, command).permissive.flatMap((clause) =>
    branchesOf(clause.expression)
      .filter((branch) => termsOf('and', branch).every(admitsAll))
      .map((branch) => ({ clause, branch })),
  )
}
