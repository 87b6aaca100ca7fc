import { displayName, displayRelation, quoteIdentifier, quoteRelation } from '../../base/sql-text.js'
import type { Command } from '../../policy/security-state.js'
import type { MissingGrant } from './explanation.js'
import { columnsRead, conflictUpdates, type ResolvedStatement } from './statement.js'
import type { TableCaller } from './table-caller.js'

/** Each privilege with its columns. With none, a grant on any column will do. */
function privilegesNeeded(statement: ResolvedStatement): Map<Command, string[]> {
  const needed = new Map<Command, string[]>([[statement.command, [...statement.values.keys()]]])
  const read = columnsRead(statement)
  const updated = conflictUpdates(statement)
  if (read.length > 0) needed.set('select', read)
  if (statement.lock || updated.length > 0) needed.set('update', updated)
  return needed
}

export function missingTableGrants(
  { table, rights }: TableCaller,
  statement: ResolvedStatement,
): MissingGrant[] {
  const to = `to ${quoteIdentifier(rights.role)}`
  const missing: MissingGrant[] = []
  if (rights.closedSchemas.includes(table.schema)) {
    const fix = `grant usage on schema ${quoteIdentifier(table.schema)} ${to}`
    missing.push({ privilege: 'usage', object: `schema ${displayName(table.schema)}`, columns: [], fix })
  }
  for (const [privilege, needed] of privilegesNeeded(statement)) {
    const granted = rights.granted[privilege]
    const columns = granted.length > 0 ? needed.filter((column) => !granted.includes(column)) : []
    if (granted.length > 0 && columns.length === 0) continue
    const list = columns.length > 0 ? ` (${columns.map(quoteIdentifier).join(', ')})` : ''
    const fix = `grant ${privilege}${list} on ${quoteRelation(table)} ${to}`
    missing.push({ privilege, object: `table ${displayRelation(table)}`, columns, fix })
  }
  return missing
}

/** A default that calls nextval() needs a grant on the sequence. */
export async function missingSequenceGrants(
  { sandbox, table, rights }: TableCaller,
  { command, values }: ResolvedStatement,
): Promise<MissingGrant[]> {
  const defaulted = command === 'insert' ? table.columns.filter((column) => !values.has(column.name)) : []
  const missing: MissingGrant[] = []
  for (const sequence of defaulted.flatMap((column) => column.sequences)) {
    const granted = `select where pg_catalog.has_sequence_privilege($1::text::oid, 'usage, update')`
    if ((await sandbox.rows(granted, [sequence.oid])).length > 0) continue
    const fix = `grant usage on sequence ${quoteRelation(sequence)} to ${quoteIdentifier(rights.role)}`
    missing.push({ privilege: 'usage', object: `sequence ${displayRelation(sequence)}`, columns: [], fix })
  }
  return missing
}
