import { displayName, displayRelation } from '../../base/sql-text.js'
import type { ForeignKey } from '../../catalog/catalog.js'
import { type DraftTable, holdsPeople, singular, snakeCase } from './draft.js'
import { isIsolated, type Placed } from './place-tenant-tables.js'

function flawOf({ validated, columns, onDelete }: ForeignKey): string {
  if (!validated) return 'is not valid, so isolateThrough cannot rely on it'
  if (columns.length > 1) return 'has several columns, and isolateThrough takes one'
  return onDelete.startsWith('set') ? 'lets a row outlive its parent' : 'does not seem to name an owner'
}

/** Why a table could not be placed, with the best lead that there is for placing it by hand. */
export function closedReason(table: DraftTable, tables: readonly DraftTable[], placed: Placed): string {
  const isolated = tables.filter(({ id }) => isIsolated(placed.get(id)))
  const keyTo = (other: DraftTable): ForeignKey | undefined =>
    table.foreignKeys.find(({ target }) => target === other.id)

  const users = tables.find(
    (other) => other !== table && holdsPeople(other) && !isolated.includes(other) && keyTo(other),
  )
  if (holdsPeople(table) && !users) return 'It seems to hold users, who belong to no one tenant.'
  for (const parent of isolated) {
    const key = keyTo(parent)
    if (key) return `Its key to ${displayRelation(parent)} ${flawOf(key)}.`
  }
  const loose = table.columns.filter(
    ({ name }) => !table.foreignKeys.some(({ columns }) => columns.includes(name)),
  )
  for (const { name } of loose) {
    const parent = isolated.find((other) => snakeCase(name) === `${singular(snakeCase(other.name))}_id`)
    if (parent)
      return `${displayName(name)} seems to refer to ${displayRelation(parent)}. With a foreign key, isolateThrough could follow it.`
  }
  const user = isolated.find(({ foreignKeys }) => foreignKeys.some(({ target }) => target === table.id))
  if (user) return `${displayRelation(user)} refers to it, but none of its own columns leads to a tenant.`
  return users
    ? `Its rows seem to belong to users, in ${displayRelation(users)}, and not to tenants.`
    : 'None of its columns leads to a tenant.'
}
