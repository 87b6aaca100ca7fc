import type { BareRelation } from '../../catalog/catalog.js'
import type { CatalogIndex } from '../../catalog/catalog-index.js'
import type { TenantBoundary } from '../../policy/tenant-boundary.js'
import type { Caller } from '../../sandbox/caller.js'
import type { Inspection } from '../../sandbox/inspection.js'
import type { AppRelation, AppRoles } from './app-relation.js'
import type { Path } from './path.js'
import type { Row } from './row.js'
import { RowSource } from './row-source.js'

/** The name of any context that the user did not name. */
export const UNNAMED = 'one tenant'

export interface Context {
  readonly name: string
  readonly caller: Caller
  /** Made up from the data, not named by the user. */
  readonly guessed?: true
  /** Whether an earlier guess has the same ranks and flags, and differs only in whose context it is. */
  readonly repeats?: boolean
}

/** Whom rows belong to: a tenant or, on a table with no tenant column, a named context. */
export interface RowOwner {
  readonly tenant?: string
  /** Those that it may act in, the likeliest first. */
  readonly contexts: readonly Context[]
  /** Rows that are its own and not the other owner's, with their keys alone. */
  readonly sample: readonly Row[]
  /** A few of those in full. */
  readonly rows: readonly Row[]
  /** On a path through a view: whether the view shows it any of `rows`. */
  readonly shown?: boolean
  /** Sees all of its rows. */
  readonly source: RowSource
}

/** The intruder tries to reach the victim's rows. */
export interface OwnerPair {
  readonly intruder: RowOwner
  readonly victim: RowOwner
}

/** What keeps owners apart on one table: an `isolateBy`, or its other policies. */
export interface Separation {
  readonly boundary?: TenantBoundary
  /** `doubt` says why these pairs can show a leak, but not that there is none. */
  pairs(path: Path): Promise<{ pairs: OwnerPair[]; doubt?: string }>
  /** Whether a foreign key to this table could point across. */
  guards(parent: AppRelation): boolean
  /** The victim's rows there that the intruder must not point at. Null if they share all that it has. */
  parentRows(parent: AppRelation, pair: OwnerPair): Promise<Row[] | null>
}

/** What stays the same for a whole run. */
export interface VerifyRun extends Omit<Inspection, 'sandbox'> {
  readonly index: CatalogIndex<BareRelation>
  readonly roles: AppRoles
  readonly boundaries: readonly TenantBoundary[]
  readonly anonymous: Context
  readonly named: readonly Context[]
  /** Whether migrations grant the app's role its tables, so that a missing grant is a fault. */
  readonly grants: boolean
  readonly samplePages: number
}

/** The part of a run that tests one table, in a transaction of its own. */
export interface TableRun extends VerifyRun, Inspection {
  /** By id: the table, its partitions, parents and views, and the tables that its foreign keys point at. */
  readonly relations: ReadonlyMap<string, AppRelation>
}

/** The table and its descendants, which between them hold its rows. */
export function storesOf({ index, relations }: TableRun, table: AppRelation): AppRelation[] {
  return [table, ...index.descendants(table).flatMap(({ id }) => relations.get(id) ?? [])]
}

export function rowSource(
  run: TableRun,
  caller: Caller,
  table: AppRelation,
  within?: readonly AppRelation[],
): RowSource {
  return new RowSource(run.sandbox, {
    caller,
    stores: storesOf(run, table),
    within,
    samplePages: run.samplePages,
  })
}

/** Each item with each other one, in both orders. */
export function orderedPairs<T>(items: readonly T[]): [T, T][] {
  return items.flatMap((a) => items.filter((b) => b !== a).map((b): [T, T] => [a, b]))
}
