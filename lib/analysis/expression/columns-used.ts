import type { BareRelation, Column, Relation } from '../../catalog/catalog.js'
import type { PolicyState } from '../../policy/security-state.js'
import { type Mentions, mentionsOf } from './mentions.js'
import type { Parser } from './parser.js'

export function policyMentions(parser: Parser, policies: readonly PolicyState[]): Mentions {
  return mentionsOf(
    parser,
    policies.flatMap(({ using, withCheck }) => [using, withCheck]),
  )
}

/** The table's columns whose names occur. A column of the same name in another table may add one needlessly. */
export function columnsNamed(table: Relation<'columns'>, { columns }: Mentions): Column[] {
  const names = new Set(columns.map(({ name }) => name))
  return table.columns.filter(({ name }) => names.has(name))
}

/** Whether a policy reads this very column. In a subquery the server prints each column with its table. */
export function readsColumn(table: BareRelation, column: string, { columns, relations }: Mentions): boolean {
  const isTable = (alias: string | undefined): boolean =>
    alias === undefined ||
    alias === table.name ||
    relations.some(
      (read) => read.alias === alias && read.name === table.name && read.qualifier === table.schema,
    )
  return columns.some(({ qualifier, name }) => name === column && isTable(qualifier))
}

/** The server prints a reference to the whole row as `table.*`. */
export function usesWholeRow(table: BareRelation, { columns }: Mentions): boolean {
  return columns.some(({ qualifier, name }) => qualifier === table.name && name === '*')
}

/** Every column that the SQL needs a value for. */
export function columnsUsed(table: Relation<'columns'>, mentions: Mentions): readonly Column[] {
  return !mentions.complete || usesWholeRow(table, mentions) ? table.columns : columnsNamed(table, mentions)
}

/** `columns`, and those that the generated ones among them are computed from. */
export function withInputs(
  parser: Parser,
  table: Relation<'columns' | 'generations'>,
  columns: readonly Column[],
): Column[] {
  const generations = table.generations.filter(({ column }) => columns.some(({ name }) => name === column))
  const inputs = columnsUsed(
    table,
    mentionsOf(
      parser,
      generations.map(({ expression }) => expression),
    ),
  )
  return table.columns.filter((column) => columns.includes(column) || inputs.includes(column))
}

/** Whether policies name a function, a type or another table, and so may depend on any setting. */
export function reachesOut(table: BareRelation, { complete, calls, others, relations }: Mentions): boolean {
  const tables = relations.filter(({ qualifier, name }) => qualifier !== table.schema || name !== table.name)
  // Only what is in pg_catalog is printed without its schema.
  return !complete || [...calls, ...others, ...tables].some(({ qualifier }) => qualifier !== undefined)
}

/** Whether a view's query reads a setting or the role, or calls a function that may. */
export function asksCaller({ complete, settings, readsUser, calls }: Mentions): boolean {
  return (
    !complete || settings.length > 0 || readsUser || calls.some(({ qualifier }) => qualifier !== undefined)
  )
}
