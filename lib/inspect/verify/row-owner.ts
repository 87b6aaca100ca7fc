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
