import type { ForeignKey, Relation } from '../../catalog/catalog.js'
import { isSurrogate, isUniqueAlone } from '../keys.js'
import type { Kind, Kinds } from './kinds.js'

const GROUP_NAME = /tenant|org|team|workspace|compan|group/i

/** Columns by which a row names somebody's user, tenant or row. Together they say whose it is. */
export interface Pointer {
  readonly columns: readonly string[]
  readonly key?: ForeignKey | undefined
  readonly parent?: Relation | undefined
  /** Whether it names a user. Users write to each other and share with each other, which tenants do not. */
  readonly person: boolean
}

/** Whether the context holds values of the kind, and no name marks them as tenants. */
export function isPerson(kinds: Kinds, kind: Kind | undefined): boolean {
  const names = (kind?.asked ?? []).map((place) =>
    place.is === 'setting' ? (place.path.at(-1) ?? kinds.fieldOf(place)?.name ?? '') : '',
  )
  return kinds.owns(kind) && names.some((name) => !GROUP_NAME.test(name))
}

/** A row's own id points at nothing, and a new row gets a new one. */
function isOwnId(kinds: Kinds, table: Relation, name: string): boolean {
  const referred = kinds.model.catalog.relations.some(({ foreignKeys }) =>
    foreignKeys.some(({ target, targetColumns }) => target === table.id && targetColumns.includes(name)),
  )
  const drawn = table.columns.some((column) => column.name === name && isSurrogate(column))
  return (
    (name === 'id' && !table.foreignKeys.some(({ columns }) => columns.includes(name))) ||
    (isUniqueAlone(table, name) ? referred || drawn : referred && !kinds.isRead(table, name))
  )
}

export function pointersOf(kinds: Kinds, table: Relation): Pointer[] {
  const owning = kinds.owningColumns(table)
  const person = (names: readonly string[]): boolean =>
    names.every((name) => isPerson(kinds, kinds.of(table, name)))
  const keys = table.foreignKeys.filter(({ columns }) => columns.some((name) => owning.includes(name)))
  const loose = owning.filter(
    (name) => !keys.some(({ columns }) => columns.includes(name)) && !isOwnId(kinds, table, name),
  )
  return [
    ...keys.map((key) => ({
      columns: key.columns,
      key,
      parent: kinds.model.index.relations([key.target])[0],
      person: person(key.columns),
    })),
    ...loose.map((name) => ({ columns: [name], person: person([name]) })),
  ]
}
