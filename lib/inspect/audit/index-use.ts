import { dependsOnCaller, isRowColumn, rowColumns } from '../../analysis/expression/bindings.js'
import { type Expression, termsOf, unwrap } from '../../analysis/expression/expression.js'
import { type Guard, ignoresCaller } from '../../analysis/guard.js'
import type { Relation } from '../../catalog/catalog.js'
import type { Access, Subject } from './subject.js'

const INDEXABLE = ['=', 'any=', '<', '<=', '>', '>=', 'IS_NULL', 'IS_TRUE', 'IS_FALSE', '@>', '<@', '&&']

export function isIndexed({ indexes, partitionedBy }: Relation, column: string): boolean {
  return partitionedBy === column || indexes.some(({ columns }) => columns[0] === column)
}

/** The column whose index could answer a comparison. A cast hides the column, but for varchar's to text. */
function comparedColumn(term: Expression, table: Relation): string | undefined {
  if (isRowColumn(term)) return term.name
  if (term.kind !== 'operator' || !INDEXABLE.includes(term.name) || rowColumns(term).length !== 1)
    return undefined
  const [side, ...others] = term.args.filter((arg) => rowColumns(arg).length > 0)
  if (!side || others.length > 0 || (term.name === 'any=' && side !== term.args[0])) return undefined
  if (isRowColumn(side)) return side.name
  const [inner] = side.kind === 'cast' && side.name === 'text' ? side.args : []
  const column =
    inner && isRowColumn(inner) ? table.columns.find(({ name }) => name === inner.name) : undefined
  return column?.type === 'character varying' ? column.name : undefined
}

/** Whether indexes can find every row that passes: one for some term of an AND, one for each branch of an OR. */
export function usesIndex(
  condition: Expression,
  table: Relation,
  indexed: (column: string) => boolean,
): boolean {
  const inner = unwrap(condition)
  if (inner.kind === 'and') return termsOf('and', inner).some((term) => usesIndex(term, table, indexed))
  if (inner.kind === 'or') return termsOf('or', inner).every((branch) => usesIndex(branch, table, indexed))
  if (inner.kind === 'constant') return inner.value !== true
  const column = comparedColumn(inner, table)
  return column !== undefined && indexed(column)
}

/** The columns that a condition compares with the context in a way that an index could answer. */
export function contextColumns(condition: Expression, table: Relation): string[] {
  const inner = unwrap(condition)
  if (inner.kind === 'and' || inner.kind === 'or') {
    return [...new Set(termsOf(inner.kind, inner).flatMap((term) => contextColumns(term, table)))]
  }
  const column = comparedColumn(inner, table)
  return column !== undefined && dependsOnCaller(inner) ? [column] : []
}

/** The reads of an access that have to scan the whole table, with the columns that they compare. */
export function fullScan(subject: Subject, access: Access): { guard: Guard; columns: string[] } | undefined {
  const { table, commands } = access
  const guard = subject.guard(access, 'select')
  if (!commands.includes('select') || ignoresCaller(guard)) return undefined
  if (usesIndex(guard.whole, table, (column) => isIndexed(table, column))) return undefined
  const columns = contextColumns(guard.whole, table)
  return columns.length > 0 ? { guard, columns } : undefined
}
