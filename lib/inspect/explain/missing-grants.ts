import { may, mayDrawFrom } from '../../analysis/access/privileges.js'
import {
  displayName,
  displayRelation,
  quoteIdentifier,
  quoteNames,
  quoteRelation,
} from '../../base/sql-text.js'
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
  { graph, table, identity }: TableCaller,
  statement: ResolvedStatement,
): MissingGrant[] {
  const to = `to ${quoteIdentifier(identity.name)}`
  const missing: MissingGrant[] = []
  if (!graph.uses(identity, table.schema)) {
    const fix = `grant usage on schema ${quoteIdentifier(table.schema)} ${to}`
    missing.push({ privilege: 'usage', object: `schema ${displayName(table.schema)}`, columns: [], fix })
  }
  for (const [privilege, needed] of privilegesNeeded(statement)) {
    const someColumn = may(identity, table, privilege)
    const columns = someColumn ? needed.filter((column) => !may(identity, table, privilege, column)) : []
    if (someColumn && columns.length === 0) continue
    const list = columns.length > 0 ? ` (${quoteNames(columns)})` : ''
    const fix = `grant ${privilege}${list} on ${quoteRelation(table)} ${to}`
    missing.push({ privilege, object: `table ${displayRelation(table)}`, columns, fix })
  }
  return missing
}

/** A default that calls nextval() needs a grant on the sequence. */
export function missingSequenceGrants(
  { table, identity }: TableCaller,
  { command, values }: ResolvedStatement,
): MissingGrant[] {
  return table.columns
    .filter((column) => command === 'insert' && !values.has(column.name) && !column.identity)
    .flatMap((column) => column.sequences)
    .filter((sequence) => !mayDrawFrom(identity, sequence))
    .map((sequence) => ({
      privilege: 'usage',
      object: `sequence ${displayRelation(sequence)}`,
      columns: [],
      fix: `grant usage on sequence ${quoteRelation(sequence)} to ${quoteIdentifier(identity.name)}`,
    }))
}
