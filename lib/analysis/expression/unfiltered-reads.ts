import type { Relation } from '../../catalog/catalog.js'
import { evaluate } from './evaluate.js'
import { type Expression, partsOf, type Query, termsOf } from './expression.js'

/** `context is not null` asks only that there be a caller. */
export function tellsCallersApart(condition: Expression, asks: (part: Expression) => boolean): boolean {
  return partsOf(condition).some(asks) && typeof evaluate(condition, 'present') !== 'boolean'
}

/**
 * The relations that a view or function reads with no condition on who is asking. `asks` picks the nodes
 * that tell one caller from another.
 */
export function unfilteredReads(body: Expression, asks: (part: Expression) => boolean): Set<Relation> {
  const filters = (condition: Expression): boolean =>
    tellsCallersApart(condition, asks) && evaluate(condition, 'unset') !== true
  // An inner join to a subquery or a WITH that is filtered is filtered too.
  const isFiltered = (query: Query): boolean =>
    query.conditions.flatMap((condition) => termsOf('and', condition)).some(filters) ||
    (query.sources.some(({ relation, optional }) => !relation && !optional) &&
      query.args
        .filter((part) => !query.outputs.includes(part))
        .flatMap(partsOf)
        .some((part) => part.kind === 'query' && part.conditions.some(filters)))

  const reads = new Set<Relation>()
  const pending = new Set([body])
  for (const part of pending) {
    if (part.kind === 'query') {
      if (isFiltered(part)) continue
      for (const { relation } of part.sources) if (relation) reads.add(relation)
    }
    // Another `security definer` function runs with rights of its own.
    const children = part.kind === 'call' && part.routine?.definer ? part.inputs : part.args
    for (const child of children) pending.add(child)
  }
  return reads
}
