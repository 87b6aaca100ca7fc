import type { Identity } from '../../../analysis/access/identity.js'
import type { Kinds } from '../../../analysis/kinds/kinds.js'
import { type Pointer, pointersOf } from '../../../analysis/kinds/pointers.js'
import { lineage, type Trust, trustOf } from '../../../analysis/kinds/trust.js'
import type { Relation } from '../../../catalog/catalog.js'
import type { CompiledRegistry } from '../../../policy/compile-registry.js'
import type { Presets } from '../../../sandbox/rows/workshop.js'
import { type DeclaredLine, linesOn } from '../declared-lines.js'
import { type Exposure, exposuresOf } from './exposures.js'

/** What a run needs in order to make tenants. */
export interface Maker {
  readonly kinds: Kinds
  readonly registry: CompiledRegistry
  readonly presets: Presets
  /** The role that their statements switch to, and what it is granted. */
  readonly role: string | undefined
  readonly identity: Identity
}

/** Why no rows could be made. The reason holds no row data. */
export interface Unmade {
  readonly reason: string
  readonly error?: string
}

/** What the catalog says of a table that is to be tested with made tenants. */
export interface Subject extends Maker {
  readonly table: Relation
  readonly lines: readonly DeclaredLine[]
  readonly trust: Trust
  readonly pointers: readonly Pointer[]
  /** The other tables whose policies look in this one. */
  readonly readers: ReadonlyMap<Relation, Trust>
  /** Empty unless it has a declared boundary. */
  readonly exposures: readonly Exposure[]
  /** Whether its rows give access to tables that are not its own children, as members and invitations do. */
  readonly givesAccess: boolean
  /** Whether its policies tell tenants apart by `current_user`. */
  readonly byRole: boolean
}

const known = new WeakMap<Maker, ReadonlyMap<Relation, Trust>>()

/** For each table that has policies. */
export function trustsOf(maker: Maker): ReadonlyMap<Relation, Trust> {
  const { kinds, registry, identity } = maker
  const trusts =
    known.get(maker) ??
    new Map(
      kinds.model.catalog.relations
        .filter(({ view, policies }) => !view && policies.length > 0)
        .map((table) => [table, trustOf(kinds, { table, identity }, linesOn(registry, table).length > 0)]),
    )
  known.set(maker, trusts)
  return trusts
}

/** The tables in which a write to this one might bring another tenant's rows into view. */
export function tablesAtStake({ lines, readers, exposures }: Subject): Relation[] {
  return lines.length > 0 ? [...new Set(exposures.map(({ reader }) => reader))] : [...readers.keys()]
}

export function subjectOf(maker: Maker, table: Relation): Subject {
  const { kinds, registry, identity } = maker
  const trusts = trustsOf(maker)
  const readers = [...trusts].filter(
    ([other, { lookups }]) => other !== table && other.enabled && lookups.get(table),
  )
  const trust = trusts.get(table) ?? trustOf(kinds, { table, identity }, false)
  const isChild = (other: Relation): boolean => lineage(kinds, other).includes(table)
  const own = { table, lines: linesOn(registry, table), pointers: pointersOf(kinds, table) }
  return {
    ...maker,
    ...own,
    trust,
    byRole: trust.demands.some(({ equalities }) => equalities.flat().some(({ is }) => is === 'role')),
    exposures: exposuresOf(
      kinds,
      identity,
      own,
      readers.map(([other]) => other),
    ),
    readers: new Map(readers.toSorted(([a], [b]) => Number(isChild(a)) - Number(isChild(b)))),
    givesAccess: readers.some(([other]) => !isChild(other)),
  }
}
