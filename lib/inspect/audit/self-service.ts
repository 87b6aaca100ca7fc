import { isFiltered } from '../../analysis/access/privileges.js'
import { bindingsOf, isContext, rowColumns } from '../../analysis/expression/bindings.js'
import { type Expression, partsOf, termsOf, withoutCasts } from '../../analysis/expression/expression.js'
import { type Lookup, lookupsOf } from '../../analysis/expression/lookups.js'
import {
  constantsOf,
  contradict,
  failsWith,
  type Pins,
  pinsOf,
  type RowConditions,
} from '../../analysis/expression/pinned-values.js'
import { picksCallers, waysOf } from '../../analysis/expression/ways.js'
import { SIDES, withholdsNothing } from '../../analysis/guard.js'
import { isUniqueAlone } from '../../analysis/keys.js'
import { canChoose } from '../../analysis/tenancy.js'
import type { Column, Relation } from '../../catalog/catalog.js'
import type { Access, Subject } from './subject.js'

// Whether a caller can write the very row that a policy's lookup is looking for.

export type Write = 'insert' | 'update'

/** A write to a table that a policy looks up. */
export interface Attempt {
  readonly subject: Subject
  readonly access: Access
  readonly lookup: Lookup
  readonly command: Write
}

/** Whether any caller can meet a term of a write policy while it gives `column` the value that it likes. */
type Passes = (term: Expression, column: string, isCheck: boolean) => boolean

/** Such as `user_id = (select id from users where auth_id = …)`, which asks who the caller is and no more. */
function findsCaller(term: Expression): boolean {
  const lookups = lookupsOf(term)
  return (
    lookups.length > 0 &&
    lookups.every(
      ({ table, identity, granting }) =>
        granting.length === 1 && identity.some((name) => isUniqueAlone(table, name)),
    )
  )
}

/** The term asks only that the row be the caller's own. */
export const asOwnRow: Passes = (term, column, isCheck) => {
  if (isCheck && rowColumns(term).includes(column)) return false
  return !picksCallers(term) || bindingsOf(term).some(({ direct }) => direct || findsCaller(term))
}

/** Such as `team_id in (select id from teams)`, where anybody sees every team. */
function asksOnlyThatItExist({ subject, access }: Attempt, term: Expression): boolean {
  const queries = partsOf(term).filter((part) => part.kind === 'query')
  const isOpen = (table: Relation | undefined): boolean =>
    table?.kind === 'table' &&
    (!table.enabled || withholdsNothing(subject.guard({ ...access, table }, 'select')))
  const joins = (condition: Expression): boolean =>
    condition.kind === 'operator' && condition.args.every((side) => withoutCasts(side).kind === 'column')
  return (
    queries.length > 0 &&
    !partsOf(term).some((part) => isContext(part) || part.kind === 'unreadable') &&
    queries.every(
      ({ sources, conditions }) =>
        sources.every(({ relation }) => isOpen(relation)) && conditions.every(joins),
    )
  )
}

/** The term asks for something that the caller has anyway, and that says nothing about `column`. */
export function byOwnRights(attempt: Attempt): Passes {
  const { table, keys, ranks } = attempt.lookup
  return (term, column, isCheck) => {
    if (asOwnRow(term, column, isCheck)) return true
    if (isCheck && rowColumns(term).includes(column)) return asksOnlyThatItExist(attempt, term)
    if (keys.includes(column)) {
      // It checks the other end of a link. A key over both ends would keep them together.
      const others = bindingsOf(term).map((binding) => binding.column)
      const tied = table.foreignKeys.some(
        ({ columns }) => columns.includes(column) && others.some((name) => columns.includes(name)),
      )
      return others.length > 0 && !tied && !others.some((name) => keys.includes(name))
    }
    // Any member may edit the members, and so its own rank.
    const asked = lookupsOf(term)
    const valuesOf = (lookup: Lookup) => pinsOf(wantedBy(lookup)).get(column) ?? []
    const wanted = valuesOf(attempt.lookup)
    const admitsLower = (other: Lookup): boolean =>
      wanted.length > 0 &&
      valuesOf(other).length > wanted.length &&
      wanted.every((value) => valuesOf(other).includes(value))
    const asksLess = (other: Lookup): boolean =>
      other.table === table &&
      other.ranks.every((name) => (name === column ? admitsLower(other) : ranks.includes(name)))
    return ranks.includes(column) && asked.length > 0 && asked.every(asksLess)
  }
}

/** What the row has to satisfy for the lookup to find it. */
export function wantedBy({ query, source }: Lookup): RowConditions {
  return { terms: query.conditions.flatMap((condition) => termsOf('and', condition)), source }
}

/** The constant values that these columns get when an insert leaves them out. */
export function defaultPins(subject: Subject, table: Relation, columns: readonly Column[]): Pins {
  return new Map(
    columns.flatMap((column) => {
      const sql =
        column.generated || column.identity ? undefined : (column.default ?? column.domainDefault ?? 'null')
      const values = sql === undefined ? undefined : constantsOf(subject.reader.clause(table, sql))
      return values ? [[column.name, values] as const] : []
    }),
  )
}

/** The trusted columns that the write can set at will. */
export function editable({ subject, access, lookup, command }: Attempt, passes: Passes): string[] {
  const { identity, granting, parent } = lookup
  const filtered = isFiltered(access.identity, access.table)
  // A new parent has no children yet, and a protected one can be changed by its own tenant alone.
  if (parent && (filtered || command === 'insert')) return []
  const isFree = (column: string): boolean =>
    SIDES[command].every((side) =>
      waysOf(subject.guard(access, command, side).whole).some((way) =>
        way.every((term) => passes(term, column, side === 'withCheck')),
      ),
    )
  // The id of the caller's own row cannot be given the value that another row has.
  const isOwnId = (column: string): boolean =>
    lookup.keys.includes(column) &&
    isUniqueAlone(access.table, column) &&
    !access.table.foreignKeys.some(({ columns }) => columns.includes(column))
  return (filtered ? granting.filter((column) => !isOwnId(column)) : [...identity, ...granting]).filter(
    (column) => canChoose(access, command, column) && (!filtered || isFree(column)),
  )
}

/** Whether a row that the check lets through can be one that the lookup finds. A join request that has to be pending cannot. */
export function canSatisfy(
  { subject, access, lookup, command }: Attempt,
  passes: Passes,
  columns: readonly string[],
): boolean {
  const { table } = access
  const wanted = wantedBy(lookup)
  const withheld = table.columns.filter(({ name }) => !access.actor.can(command, table, name))
  if (
    command === 'insert' &&
    access.views.length === 0 &&
    failsWith(defaultPins(subject, table, withheld), wanted)
  )
    return false
  if (!isFiltered(access.identity, table)) return true
  return waysOf(subject.guard(access, command, 'withCheck').whole).some(
    (terms) =>
      columns.some((column) => terms.every((term) => passes(term, column, true))) &&
      !contradict({ terms }, wanted),
  )
}
