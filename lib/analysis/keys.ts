import { sqlTokens } from '../base/sql-tokens.js'
import type { Column, Index, Relation } from '../catalog/catalog.js'

/** Whether an index keeps any two rows of the whole table from having the same keys. */
export function isTableKey({ role, predicate }: Index): boolean {
  return role !== 'plain' && predicate === null
}

export function isUniqueAlone({ indexes }: Relation<'indexes'>, column: string): boolean {
  return indexes.some(
    (index) => isTableKey(index) && index.columns.length === 1 && index.columns[0] === column,
  )
}

export function isUnique({ role }: Index): boolean {
  return role !== 'plain' && role !== 'exclusion'
}

/** A unique index on columns alone, for all rows. ON CONFLICT can name it, unless it is deferrable. */
export function isColumnKey(index: Index): boolean {
  return isUnique(index) && isTableKey(index) && !index.columns.includes(null)
}

/** Leaves out the keys that are expressions. */
export function keyColumns({ columns }: Index): string[] {
  return columns.filter((column) => column !== null)
}

/** The `create index` statement with `key`, which is SQL, in front of the other keys. It covers partitions too. */
export function withFirstKey({ definition }: Index, key: string): string {
  const open = [...sqlTokens(definition)].find(({ kind, text }) => kind === 'symbol' && text === '(')?.end
  return `${definition.slice(0, open).replace(' ON ONLY ', ' ON ')}${key}, ${definition.slice(open)}`
}

export function primaryKey({ indexes }: Relation<'indexes'>): string[] | undefined {
  const index = indexes.find(({ role }) => role === 'primary key')
  return index && keyColumns(index)
}

/** Names for a value that cannot be guessed. */
export const SECRET_NAME: RegExp = /token|secret|hash|digest|api_?key|nonce/i

/** Whether a sequence or a random value fills the column, so that its values say nothing about a tenant. */
export function isSurrogate(column: Column): boolean {
  return column.identity !== null || /nextval|random|uuid|ulid|nanoid/.test(column.default ?? '')
}
