import type { Command } from '../../policy/security-state.js'
import type { Values } from '../../sandbox/text-rows.js'
import type { PathSql } from './path-sql.js'
import type { Row } from './row.js'
import type { OwnerPair, RowOwner } from './row-owner.js'
import type { AttemptName } from './verification.js'
import type { Context } from './verify-run.js'

export const CURSOR = 'crossing'

export interface OwnedRow {
  readonly owner: RowOwner
  readonly row: Row
}

/**
 * A write that went through and is no leak. It is `unchecked` if it points at a row that no tenant was seen to own.
 * `reason` completes "it went through, but".
 */
export interface Passage {
  readonly is: 'harmless' | 'unchecked'
  readonly reason: string
}

export function harmless(reason: string): Passage {
  return { is: 'harmless', reason }
}

export type Read =
  | { readonly is: 'crossed'; readonly result?: string }
  | Passage
  | { readonly is: 'failed'; readonly reason: string }

/** Looks at what a write has done. The function that it gives is called once the write is undone, and compares. */
export type Reading = () => Promise<() => Promise<Read>>

/** A statement that verify runs, with what it takes to tell whether it reached the victim's rows. */
export interface AttackStatement {
  readonly sql: string
  /** For `where current of`: the row that a cursor is put on first. */
  readonly cursor?: OwnedRow
  /** A made row that is deleted first, to leave room under a unique key. */
  readonly removes?: OwnedRow
  /** For a write that may succeed and do no harm. */
  readonly reading?: Reading
  /** The row that it writes, which has crossed only if it ends up as the victim's. */
  readonly plants?: Values
  /** The victim's row, which an upsert has reached only if it is changed. */
  readonly replaces?: Row
  /** The same with new keys, for when a unique key stops it. */
  readonly retry?: AttackStatement | undefined
}

/** What an attack makes its statements from. */
export interface AttackInput extends OwnerPair {
  readonly context: Context
  /** A row of the intruder's and one of the victim's. Where possible, each is one that its owner may write. */
  readonly own: Row | undefined
  readonly target: Row | undefined
}

/** One way to reach another owner's rows, through one relation. */
export interface Attack {
  readonly name: AttemptName
  readonly constraint?: string
  readonly needs: readonly Command[]
  /** Whose row the statements act on. */
  readonly on: 'victim' | 'intruder'
  /** Whether its foreign key holds the tenant column on both sides, and so cannot join two tenants. */
  readonly tenantKeyed?: boolean
  /** Completes "Anonymous can". The first `%` stands for the owner, such as "bob's". */
  readonly harm: string
  /** In place of the intruder's own contexts and anonymous. */
  contexts?(pair: OwnerPair): Context[]
  /** The same statement by an owner on its own row. Unless one succeeds, a refusal may have nothing to do with tenants. */
  controls(owner: RowOwner, row: Row): AttackStatement[]
  /** Gives a string, which is the reason, if no statement could be made, and null if the victim has no such row. */
  statements(input: AttackInput): AttackStatement[] | Promise<AttackStatement[] | string | null>
}

export function statementsOf(...texts: (string | undefined | false)[]): AttackStatement[] {
  return texts.flatMap((sql) => (sql ? [{ sql }] : []))
}

/**
 * An update or delete of one row, in both forms. A WHERE that reads a column brings in the select policies,
 * which hide a hole in the others that a statement without WHERE would go through. That statement would
 * touch the whole table, but `where current of` meets the same policies and touches one row.
 */
export function onRow(sql: PathSql, start: string | undefined, owner: RowOwner, row: Row): AttackStatement[] {
  if (!start) return []
  const where = sql.locate(row)
  const targeted = statementsOf(where && `${start} where ${where}`)
  if (sql.path.via !== 'table' && sql.path.via !== 'partition') return targeted
  return [...targeted, { sql: `${start} where current of ${CURSOR}`, cursor: { owner, row } }]
}

export function updateRow(sql: PathSql, values: Values, owner: RowOwner, row: Row): AttackStatement[] {
  const set = sql.set(values)
  return onRow(sql, set && `update ${sql.name} ${set}`, owner, row)
}
