import type { Kysely } from 'kysely'
import type { AnyRls } from '../../policy/registry.js'
import type { RelationName } from '../../policy/security-state.js'
import type { RoleOption } from '../../sandbox/caller.js'

/** Plain values by column. As in Kysely, `undefined` leaves a column out. */
export type ColumnValues<Column extends string = string> = { readonly [C in Column]?: unknown }

interface OnExistingRow<Column extends string> {
  /** Columns that single out one existing row. They are the statement's WHERE. */
  readonly key: ColumnValues<Column>
  /** Judges the statement without its WHERE. A write that reads no column needs no select policy. */
  readonly blind?: boolean
}

interface Returning<Column extends string> {
  /** The columns of RETURNING, or true for all. */
  readonly returning?: boolean | readonly Column[]
}

export interface OnConflict<Column extends string = string> {
  /** The conflict target. With `set` it defaults to the primary key. */
  readonly columns?: readonly Column[]
  /** DO UPDATE, with these values, or with these columns taken from `excluded`. Without it, DO NOTHING. */
  readonly set?: ColumnValues<Column> | readonly Column[]
}

/** A statement on one row. */
export type RowStatement<Column extends string = string> =
  | (OnExistingRow<Column> & {
      readonly command: 'select'
      /** The columns selected. Default: all. */
      readonly columns?: readonly Column[]
      /** FOR UPDATE, FOR SHARE or a weaker form: the rules are the same. */
      readonly lock?: boolean
    })
  | (Returning<Column> & {
      readonly command: 'insert'
      readonly values: ColumnValues<Column>
      readonly onConflict?: OnConflict<Column>
    })
  | (OnExistingRow<Column> &
      Returning<Column> & {
        readonly command: 'update'
        /** Without it, an update that changes nothing. */
        readonly values?: ColumnValues<Column>
      })
  | (OnExistingRow<Column> & Returning<Column> & { readonly command: 'delete' })

export type ExplainOptions<DB> = RowStatement & {
  /** Plain or `unscoped()`. In a transaction, its uncommitted rows count. */
  readonly db: Kysely<DB>
  readonly rls?: AnyRls | undefined
  /** As Kysely spells it, or PostgreSQL's exact name. */
  readonly table: string | RelationName
  /** What `rls.run()` takes: null is anonymous. Required with `rls`. */
  readonly context?: object | null
  /** The role to run as, or `RlsDialect`'s function for a role per user. Default: the registry's. */
  readonly role?: RoleOption | undefined
  /** Settings that hand-written policies read and the registry does not declare. */
  readonly settings?: Readonly<Record<string, string>>
  /** Judges the statement inside `rls.bypass()`. */
  readonly bypass?: boolean
  /** A context that can see the existing row, for a login that has no way to read every row. */
  readonly seenBy?: object | null | undefined
}
