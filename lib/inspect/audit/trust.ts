import { isFiltered } from '../../analysis/access/privileges.js'
import { bindingsOf } from '../../analysis/expression/bindings.js'
import { type Expression, partsOf, spelling } from '../../analysis/expression/expression.js'
import { type Lookup, lookupsOf, positiveParts } from '../../analysis/expression/lookups.js'
import { waysOf } from '../../analysis/expression/ways.js'
import type { Clause } from '../../analysis/guard.js'
import { writesOf } from '../../analysis/tenancy.js'
import { type Attempt, asOwnRow, byOwnRights, canSatisfy, editable, type Write } from './self-service.js'
import type { Access, Subject } from './subject.js'

/** A lookup, and the clause that relies on it. */
export interface Trust {
  readonly trusting: Access
  readonly clause: Clause
  readonly lookup: Lookup
}

export interface Edit {
  readonly command: Write
  readonly columns: readonly string[]
}

/** A view that a policy reads does the looking up in its place. */
export function lookupsThroughViews(subject: Subject, expression: Expression): Lookup[] {
  const lookups = lookupsOf(expression)
  const seen = new Set<Lookup['table']>()
  for (const { table } of lookups) {
    if (table.kind !== 'view' || seen.has(table)) continue
    seen.add(table)
    lookups.push(...lookupsOf(subject.reader.view(table)))
  }
  return lookups
}

/** Whether, in each way to a row that has the lookup on it, some other term passes `test`. */
export function isAlwaysBeside(
  subject: Subject,
  { trusting, lookup }: Trust,
  test: (other: Expression, own: Expression) => boolean,
): boolean {
  const verdicts = subject
    .guards(trusting)
    .flatMap(({ whole }) => waysOf(whole))
    .flatMap((way) => {
      const own = way.find((term) => partsOf(term).includes(lookup.query))
      return own ? way.some((other) => other !== own && test(other, own)) : []
    })
  return verdicts.length > 0 && verdicts.every(Boolean)
}

/** Whether setting these columns gains anything. `peers` are all the lookups of the same table. */
function gains(
  { access, lookup, command }: Attempt,
  columns: readonly string[],
  peers: readonly Trust[],
): boolean {
  const { keys, ranks } = lookup
  if (
    keys.length === 0 ||
    !isFiltered(access.identity, access.table) ||
    keys.some((key) => columns.includes(key))
  )
    return true
  // The caller may add this row anyway, so its rank matters only if a lower one would open less.
  const hasLevels = (rank: string): boolean => peers.some((peer) => !peer.lookup.ranks.includes(rank))
  return ranks.some((rank) => columns.includes(rank) && (command === 'update' || hasLevels(rank)))
}

/** Whether a member raises its own rank. That gains something inside the tenant, so no boundary stops it. */
export function promotes({ lookup }: Trust, { command, columns }: Edit): boolean {
  return (
    command === 'update' && lookup.identity.length > 0 && columns.every((name) => lookup.ranks.includes(name))
  )
}

/** The writes by which the access can make the lookup find a row of its choice. Empty if there are none. */
export function editsOf(subject: Subject, access: Access, trust: Trust, peers: readonly Trust[]): Edit[] {
  const attempts = writesOf(subject, access).map((command) => ({
    subject,
    access,
    lookup: trust.lookup,
    command,
  }))
  const tryAll = (passesOf: typeof byOwnRights): Edit[] => {
    const edits = attempts
      .map((attempt) => ({
        attempt,
        command: attempt.command,
        columns: editable(attempt, passesOf(attempt)),
      }))
      .filter(({ columns }) => columns.length > 0)
    const works = edits.some(
      ({ attempt, columns }) =>
        gains(attempt, columns, peers) && canSatisfy(attempt, passesOf(attempt), columns),
    )
    return works ? edits : []
  }
  const plain = tryAll(() => asOwnRow)
  if (plain.length > 0) return plain
  // Inside a boundary, whoever manages one end of a link is taken to be allowed the other.
  const isFenced = (): boolean => isAlwaysBeside(subject, trust, (other) => bindingsOf(other).length > 0)
  const edits = tryAll(byOwnRights)
  return edits.length > 0 && isFenced() ? edits.filter((edit) => promotes(trust, edit)) : edits
}

export function writesOwnRows(
  subject: Subject,
  access: Access,
  command: Write,
  peers: readonly Trust[],
): boolean {
  return peers.some(({ lookup }) => editable({ subject, access, lookup, command }, asOwnRow).length > 0)
}

/** One edit for each command, with the columns of all. */
export function mergeEdits(edits: readonly Edit[]): Edit[] {
  return (['insert', 'update'] as const).flatMap((command) => {
    const columns = edits.filter((edit) => edit.command === command).flatMap((edit) => edit.columns)
    return columns.length > 0 ? { command, columns: [...new Set(columns)] } : []
  })
}

/**
 * A row in a list of blocked users only takes access away. A WITH can hide the NOT that shows this, so a lookup
 * counts as such a list if most policies that make it do so under a NOT.
 */
export function banListFinder(subject: Subject): (trust: Trust) => boolean {
  const balance = new Map<string, number>()
  for (const { expression } of subject.catalog.relations.flatMap((table) => subject.clauses(table))) {
    const positive = new Set(positiveParts(expression))
    for (const part of partsOf(expression).filter(({ kind }) => kind === 'query'))
      balance.set(spelling(part), (balance.get(spelling(part)) ?? 0) + (positive.has(part) ? 1 : -1))
  }
  return ({ lookup }) => (balance.get(spelling(lookup.query)) ?? 0) < 0
}
