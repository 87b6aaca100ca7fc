import type { Relation } from '../../catalog/catalog.js'
import type { TableUse } from '../database-model.js'
import { bindingsOf, branchesOf, dependsOnCaller, rowColumns } from '../expression/bindings.js'
import { type Expression, termsOf, unwrap, withoutCasts } from '../expression/expression.js'
import { admitsAnyUser, type Clause, covers } from '../guard.js'
import { isUniqueAlone } from '../keys.js'
import type { Demands } from './demands.js'
import type { Kind, Kinds } from './kinds.js'
import { placeKey } from './origins.js'

/** Only a name tells a rank from a status, which a user may well change, as by accepting an invitation. */
export const RANK_NAME: RegExp = /role|rank|admin|level|permission|privilege|staff|super|owner|moderator/i

/** A way through a policy that asks who the caller is and not whose the row is, such as `is_staff()`. */
export interface Privilege {
  readonly clause: Clause
  readonly demands: Demands
  /** The caller's row names a tenant as well, so the flag may have been meant for that tenant alone. */
  readonly doubtful: boolean
}

/** What the policies of one table rely on, directly or through the policies of the tables that they read. */
export interface Trust {
  /** Each way through one of its own policies. */
  readonly branches: readonly Demands[]
  /** Of its own policies, and of the select policies behind them. */
  readonly demands: readonly Demands[]
  /** The tables that they look in, and whether a row there helps the caller. */
  readonly lookups: ReadonlyMap<Relation, boolean>
  readonly privileges: readonly Privilege[]
  /** Those of `lookups` that only a privilege looks in, such as a list of staff. */
  readonly staffTables: ReadonlySet<Relation>
}

/** The table, and all that its foreign keys lead to. */
export function lineage({ model }: Kinds, table: Relation): Relation[] {
  const found = new Set([table])
  for (const { foreignKeys } of found) {
    for (const parent of model.index.relations(foreignKeys.map(({ target }) => target))) found.add(parent)
  }
  return [...found]
}

/** The parts of a condition that let a caller in by themselves, and never look at the row. */
function unboundParts(condition: Expression): Expression[] {
  const inner = unwrap(condition)
  if (inner.kind === 'or') return branchesOf(inner).flatMap(unboundParts)
  if (inner.kind === 'and') {
    const terms = termsOf('and', inner)
    const binding = terms.filter((term) => bindingsOf(term).length > 0)
    if (binding.length === 0) return terms.flatMap(unboundParts)
    return binding.every((term) => unboundParts(term).length > 0) ? binding.flatMap(unboundParts) : []
  }
  if (rowColumns(inner).length === 0) return dependsOnCaller(inner) ? [inner] : []
  // A helper may begin with `if is_staff() then return true`.
  const result = inner.kind === 'block' || inner.kind === 'catch' ? inner.args[0] : undefined
  if (result) return unboundParts(result)
  if (inner.kind !== 'case') return []
  return inner.args.flatMap((guard, at) => {
    const then = at % 2 === 0 ? inner.args[at + 1] : undefined
    const value = then && withoutCasts(then)
    return value?.kind === 'constant' && value.value === true ? unboundParts(guard) : []
  })
}

/**
 * `exists (select from members where user_id = me)` never looks at the row either, but it is a forgotten join
 * and no privilege: `members` has a tenant, which the condition leaves free.
 */
function asPrivilege(
  kinds: Kinds,
  related: ReadonlySet<Kind | undefined>,
  clause: Clause,
  part: Expression,
): Privilege[] {
  if (admitsAnyUser({ expression: part })) return []
  const demands = kinds.demands.of(part)
  const compared = demands.equalities.flat()
  const fixed = new Set(compared.map((place) => kinds.at(place)))
  const ranks = (table: Relation): boolean =>
    demands.wishes.some(
      ({ place }) => place.is === 'column' && place.table === table && RANK_NAME.test(place.name),
    )
  // In a table of users with their ranks, a user's own id is no tenant, and neither is that of the user who approved it.
  const namesOwnRows = (table: Relation, name: string): boolean =>
    kinds
      .of(table, name)
      ?.columns.some((place) => place.table === table && isUniqueAlone(table, place.name)) === true
  const loose = [...demands.lookups.keys()].filter((table) =>
    kinds
      .owningColumns(table)
      .some(
        (name) =>
          !(ranks(table) && namesOwnRows(table, name)) &&
          related.has(kinds.of(table, name)) &&
          !fixed.has(kinds.of(table, name)),
      ),
  )
  const personal = (table: Relation): boolean =>
    compared.some(
      (place) => place.is === 'column' && place.table === table && isUniqueAlone(table, place.name),
    )
  if (!loose.every(personal)) return []
  const flagged = (table: Relation): boolean =>
    demands.wishes.some(
      ({ place }) => place.is === 'column' && place.table === table && kinds.at(place)?.label,
    )
  return [{ clause, demands, doubtful: loose.some(flagged) }]
}

/** With `declared`, the registry gives the table a boundary, and so no privilege may cross it. */
export function trustOf(kinds: Kinds, { table, identity }: TableUse, declared: boolean): Trust {
  const { model } = kinds
  const own = model.clauses(table, identity)
  const clauses = new Map(own.map((clause) => [clause, table]))
  const lookups = new Map<Relation, boolean>()
  for (const clause of clauses.keys()) {
    for (const [read, helps] of kinds.demands.of(clause.expression).lookups) {
      lookups.set(read, helps || lookups.get(read) === true)
      for (const next of read.enabled ? model.clauses(read, identity) : [])
        if (next.side === 'using' && covers(next.policy, 'select') && !clauses.has(next))
          clauses.set(next, read)
    }
  }

  const isFence = ({ policy, expression }: Clause): boolean =>
    policy.kind === 'restrictive' &&
    policy.command === 'all' &&
    bindingsOf(expression).length > 0 &&
    unboundParts(expression).length === 0
  const privileges = [...(declared || own.some(isFence) ? [] : clauses)].flatMap(([clause, judged]) => {
    const related = new Set(
      lineage(kinds, judged).flatMap((parent) =>
        kinds.owningColumns(parent).map((name) => kinds.of(parent, name)),
      ),
    )
    return unboundParts(clause.expression).flatMap((part) => asPrivilege(kinds, related, clause, part))
  })
  const demands = [...clauses.keys()].map(({ expression }) => kinds.demands.of(expression))
  // A comparison that a privilege does not make, or a use as a value, shows that ordinary users need the table.
  const key = (pair: Demands['equalities'][number]): string => pair.map(placeKey).join()
  const privileged = new Set(privileges.flatMap((privilege) => privilege.demands.equalities.map(key)))
  const needed = demands.flatMap(({ equalities }) =>
    equalities.filter((pair) => !privileged.has(key(pair))).flat(),
  )
  const staffTables = privileges
    .flatMap((privilege) => [...privilege.demands.lookups.keys()])
    .filter((read) => !needed.some((place) => place.is === 'column' && place.table === read))
  return {
    branches: own.flatMap(({ expression }) =>
      branchesOf(expression).map((branch) => kinds.demands.of(branch)),
    ),
    demands,
    lookups,
    privileges,
    staffTables: new Set(staffTables),
  }
}
