import type { Relation } from '../../catalog/catalog.js'
import { isUniqueAlone } from '../keys.js'
import { dependsOnCaller, rowColumns } from './bindings.js'
import {
  type ColumnReference,
  type Expression,
  partsOf,
  type Query,
  type Source,
  unwrap,
  withoutCasts,
} from './expression.js'

/** A table that a policy looks up to decide who may see a row. */
export interface Lookup {
  readonly table: Relation
  readonly query: Query
  readonly source: Source
  /** Compared with the context: they pick the caller's rows. */
  readonly identity: readonly string[]
  /** What the caller's rows then grant: a tenant, a team, a rank. */
  readonly granting: readonly string[]
  /** Those of `granting` that say which rows are opened, such as the team. */
  readonly keys: readonly string[]
  /** Those of `granting` that have to hold a certain value, such as a rank or a status. */
  readonly ranks: readonly string[]
  /** Whether it finds the row's own parent by its key, as a task finds its project. */
  readonly parent: boolean
}

const isColumn = (part: Expression): part is ColumnReference => part.kind === 'column'

/** Rows under a NOT can only take access away. */
export function positiveParts(expression: Expression): Expression[] {
  const found = new Set([expression])
  for (const part of found) if (part.kind !== 'not') for (const child of part.args) found.add(child)
  return [...found]
}

export function lookupsOf(expression: Expression): Lookup[] {
  const parts = positiveParts(expression)
  return parts.flatMap((query) => {
    if (query.kind !== 'query' || !dependsOnCaller(query)) return []
    const pairs = query.conditions
      .flatMap(partsOf)
      .flatMap((part): (readonly Expression[])[] => {
        if (part.kind === 'query' && part.test) return [[part.test, ...part.outputs]]
        return part.kind === 'operator' && ['=', 'any='].includes(part.name) ? [part.args] : []
      })
      .flatMap((sides) => [sides, sides.toReversed()])
      .map((sides) => sides.map(withoutCasts))
    const outputs = query.form === 'exists' ? [] : query.outputs
    const onlyHasToExist = parts.some(
      (part) =>
        part.kind === 'operator' && part.name === 'IS_NOT_NULL' && part.args.map(unwrap).includes(query),
    )

    return query.sources.flatMap((source: Source) => {
      const table = source.relation
      if (!table) return []
      const own = (parts: readonly (Expression | undefined)[]): string[] =>
        parts.flatMap((part) => (part && isColumn(part) && part.source === source ? part.name : []))
      const identity = own(pairs.map(([a, b]) => (b && !isColumn(b) && dependsOnCaller(b) ? a : undefined)))
      const joined = own(pairs.map(([a, b]) => (b && isColumn(b) ? a : undefined)))
      const correlated = own(pairs.map(([a, b]) => (b && rowColumns(b).length > 0 ? a : undefined)))
      const given = own(outputs.map(withoutCasts))
      const links = [...given, ...joined, ...correlated]
      const granting = [...new Set(own([...outputs, ...query.conditions].flatMap(partsOf)))].filter(
        (name) => !identity.includes(name),
      )
      const found = [correlated, given, joined].find((names) => names.length > 0) ?? []
      const unranked = [...found, ...joined, ...(onlyHasToExist ? given : [])]
      return {
        table,
        query,
        source,
        identity: [...new Set(identity)],
        granting,
        keys: granting.filter((name) => found.includes(name)),
        ranks: granting.filter((name) => !unranked.includes(name)),
        parent:
          correlated.some((name) => isUniqueAlone(table, name)) ||
          (links.some((name) => name === 'id' || isUniqueAlone(table, name)) &&
            !identity.some((name) => isUniqueAlone(table, name))),
      }
    })
  })
}
