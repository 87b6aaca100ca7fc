import { sqlTokens } from '../../base/sql-tokens.js'
import type { LiveColumn, LiveTable } from './live-table.js'

/** The columns whose names occur in the server's text. Another table's column may add one needlessly. */
export function columnsNamed(table: LiveTable, sql: string): LiveColumn[] {
  const names = new Set<string>()
  for (const { kind, text } of sqlTokens(sql)) if (kind === 'word' || kind === 'name') names.add(text)
  return table.columns.filter((column) => names.has(column.name))
}

/** The server prints a reference to the whole row as `table.*`. */
export function usesWholeRow(table: LiveTable, sql: string): boolean {
  const texts = [...sqlTokens(sql)].map((token) => token.text)
  return texts.some((text, at) => text === table.name && texts[at + 1] === '.' && texts[at + 2] === '*')
}

/** Every column that the text needs a value for. */
export function columnsUsed(table: LiveTable, sql: string): readonly LiveColumn[] {
  return usesWholeRow(table, sql) ? table.columns : columnsNamed(table, sql)
}

/** `columns`, and those that the generated ones among them are computed from. */
export function withInputs(table: LiveTable, columns: readonly LiveColumn[]): LiveColumn[] {
  const inputs = columns.flatMap(({ generated, expression }) =>
    generated ? columnsNamed(table, expression ?? '') : [],
  )
  return table.columns.filter((column) => columns.includes(column) || inputs.includes(column))
}
