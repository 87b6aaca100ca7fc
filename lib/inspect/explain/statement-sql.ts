import { may } from '../../analysis/access/privileges.js'
import { quoteIdentifier, quoteNames, quoteRelation, quoteValue } from '../../base/sql-text.js'
import type { Conflict, ResolvedStatement } from './statement.js'
import type { TableCaller } from './table-caller.js'
import type { Row } from './value-text.js'

const assignments = (row: Row): string[] =>
  [...row].map(([column, text]) => `${quoteIdentifier(column)} = ${quoteValue(text)}`)

export function matchSql(key: Row): string {
  return [...key]
    .map(([column, text]) => `${quoteIdentifier(column)} ${text === null ? 'is' : '='} ${quoteValue(text)}`)
    .join(' and ')
}

function conflictSql({ target, values, excluded }: Conflict): string {
  const set = [
    ...assignments(values),
    ...excluded.map(quoteIdentifier).map((name) => `${name} = excluded.${name}`),
  ]
  const action = set.length > 0 ? `update set ${set.join(', ')}` : 'nothing'
  return ` on conflict${target.length > 0 ? ` (${quoteNames(target)})` : ''} do ${action}`
}

export function statementSql({ table, identity }: TableCaller, statement: ResolvedStatement): string {
  const { command, key, blind, values, output, lock, conflict } = statement
  const name = quoteRelation(table)
  const where = blind ? '' : ` where ${matchSql(key)}`
  const columns = output.length === table.columns.length ? '*' : quoteNames(output)
  const returning = output.length > 0 ? ` returning ${columns}` : ''

  if (command === 'select') return `select ${columns || 1} from ${name}${where}${lock ? ' for update' : ''}`
  if (command === 'delete') return `delete from ${name}${where}${returning}`
  if (command === 'insert') {
    const source =
      values.size > 0
        ? `(${quoteNames(values.keys())}) values (${[...values.values()].map(quoteValue).join(', ')})`
        : 'default values'
    return `insert into ${name} ${source}${conflict ? conflictSql(conflict) : ''}${returning}`
  }
  // SQL has no update of no columns. The nearest sets one to itself, or to its default where it may not read.
  const settable = table.columns.filter((column) => may(identity, table, 'update', column.name))
  const read = blind
    ? undefined
    : settable.find(
        (column) => may(identity, table, 'select', column.name) && !column.generated && !column.identity,
      )
  const column = quoteIdentifier((read ?? settable[0] ?? table.columns[0])?.name ?? '')
  const set = values.size > 0 ? assignments(values).join(', ') : `${column} = ${read ? column : 'default'}`
  return `update ${name} set ${set}${where}${returning}`
}
