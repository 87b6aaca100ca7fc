import type { Relation } from '../../catalog/catalog.js'
import { evaluate } from './evaluate.js'
import { type Expression, partsOf, type Query, type Source, termsOf } from './expression.js'

/** `context is not null` asks only that there be a caller. */
export function tellsCallersApart(condition: Expression, asks: (part: Expression) => boolean): boolean {
  return partsOf(condition).some(asks) && typeof evaluate(condition, 'present') !== 'boolean'
}

/** Leaves out what runs only after a check of the caller, as inside `if exists (the caller owns it)`. */
function uncheckedChildren(part: Expression, asks: (part: Expression) => boolean): readonly Expression[] {
  // Another `security definer` function runs with rights of its own.
  if (part.kind === 'call' && part.routine?.definer) return part.inputs
  const checks = (guard: Expression | undefined): boolean =>
    guard?.kind === 'and' && guard.args.some((term) => tellsCallersApart(term, asks))
  if (part.kind === 'other' && part.guard && checks(part.guard)) return []
  if (part.kind !== 'case') return part.args
  return part.args.filter((_, place) => place % 2 === 0 || !checks(part.args[place - 1]))
}

/**
 * The relations that a view or function reads with no condition on who is asking. `asks` picks the nodes
 * that tell one caller from another, and `harmless` the reads that need no such condition.
 */
export function unfilteredReads(
  body: Expression,
  asks: (part: Expression) => boolean,
  harmless: (query: Query, source: Source) => boolean = () => false,
): Set<Relation> {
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
      for (const source of part.sources)
        if (source.relation && !harmless(part, source)) reads.add(source.relation)
    }
    for (const child of uncheckedChildren(part, asks)) pending.add(child)
  }
  return reads
}
