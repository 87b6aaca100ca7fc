import type { Command } from '../../policy/security-state.js'
import type { Context, Crossing, Party } from './crossing.js'
import type { PathSql } from './path-sql.js'
import type { Row, Values } from './row-source.js'
import type { AttemptName } from './verification.js'

export const CURSOR = 'crossing'

export interface Statement {
  readonly sql: string
  /** For `where current of`: the row that a cursor is put on first. */
  readonly cursor?: { readonly party: Party; readonly row: Row }
  /** The row that it writes, which has crossed only if it ends up as the victim's. */
  readonly plants?: Values
  /** The victim's row, which an upsert has reached only if it is changed. */
  readonly replaces?: Row
  /** The same with new keys, for when a unique key stops it. */
  readonly retry?: Statement | undefined
}

/** What a statement is made from. A party's row is one that it may itself write, if it has any. */
export interface Move extends Crossing {
  readonly context: Context
  readonly own: Row | undefined
  readonly target: Row | undefined
}

/** One way to cross, on one path. */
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
  /** The same act within a party's own rows. Unless one of these passes, a refusal says nothing. */
  controls(party: Party, row: Row): Statement[]
  /** A string says why there are none, and null that none can exist. */
  statements(move: Move): Statement[] | Promise<Statement[] | string | null>
}

export function statementsOf(...texts: (string | undefined | false)[]): Statement[] {
  return texts.flatMap((sql) => (sql ? [{ sql }] : []))
}

/**
 * An update or delete of one row, in both forms. A WHERE that reads a column brings in the select policies,
 * which hide a hole in the others that a statement without WHERE would go through. That statement would
 * touch the whole table, but `where current of` meets the same policies and touches one row.
 */
export function onRow(sql: PathSql, start: string | undefined, party: Party, row: Row): Statement[] {
  if (!start) return []
  const where = sql.locate(row)
  const targeted = statementsOf(where && `${start} where ${where}`)
  if (sql.path.via !== 'table' && sql.path.via !== 'partition') return targeted
  return [...targeted, { sql: `${start} where current of ${CURSOR}`, cursor: { party, row } }]
}

export function updateRow(sql: PathSql, values: Values, party: Party, row: Row): Statement[] {
  const set = sql.set(values)
  return onRow(sql, set && `update ${sql.name} ${set}`, party, row)
}
