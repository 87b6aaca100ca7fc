import type { TenantBoundary } from '../../policy/tenant-boundary.js'
import type { AppRelation } from './app-relation.js'
import type { Path } from './path.js'
import type { Row } from './row.js'
import type { RowSource } from './row-source.js'
import type { Context } from './verify-run.js'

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
