import { displayName, displayRelation } from '../../base/sql-text.js'
import type { ForeignKey } from '../../catalog/catalog.js'
import { type DraftTable, holdsPeople, type Lead, singular, snakeCase } from './draft.js'
import { isIsolated, type Placed } from './place-tenant-tables.js'

type Closure = Lead & { readonly why: string }

const ADD_COLUMN = 'add a tenant column, fill it in, and use .isolateBy().'

function flawedKey(key: ForeignKey, parent: DraftTable): Closure {
  const why = (flaw: string): string => `Its key to ${displayRelation(parent)} ${flaw}.`
  if (key.columns.length > 1) {
    return {
      why: why('has several columns, and isolateThrough takes one'),
      next: `If its rows are tenants', ${ADD_COLUMN}`,
    }
  }
  const offer = { column: `${key.columns[0]}`, table: parent, key: `${key.targetColumns[0]}` }
  if (!key.validated) {
    return {
      why: why('is not valid, so isolateThrough cannot rely on it'),
      next: `Validate the constraint ${displayName(key.name)}, and then use:`,
      offer,
    }
  }
  if (key.onDelete === 'set default' || key.onUpdate === 'set default') {
    return {
      why: why('has SET DEFAULT, which could hand a row to another tenant'),
      next: 'Give the key another action, and then use:',
      offer,
    }
  }
  if (key.onDelete === 'set null') {
    return {
      why: why('lets a row outlive its parent'),
      next: "With the line below, a row is its parent's tenant's. Once the parent is deleted, only rls.bypass() reaches it.",
      offer,
    }
  }
  return {
    why: why('does not seem to name an owner'),
    next: 'If it does, use the line below. No tenant then sees a row where the key is NULL.',
    offer,
  }
}

/** Why a table could not be placed, with the best lead that there is for placing it by hand. */
export function closedReason(table: DraftTable, tables: readonly DraftTable[], placed: Placed): Closure {
  const isolated = tables.filter(({ id }) => isIsolated(placed.get(id)))
  const keyTo = (other: DraftTable): ForeignKey | undefined =>
    table.foreignKeys.find(({ target }) => target === other.id)

  const users = tables.find(
    (other) => other !== table && holdsPeople(other) && !isolated.includes(other) && keyTo(other),
  )
  if (holdsPeople(table) && !users)
    return {
      why: 'It seems to hold users, who belong to no one tenant.',
      next: `To let a tenant read its members, see "Users who belong to several tenants" in the guide to adopting.`,
    }
  for (const parent of isolated) {
    const key = keyTo(parent)
    if (key) return flawedKey(key, parent)
  }
  const loose = table.columns.filter(
    ({ name }) => !table.foreignKeys.some(({ columns }) => columns.includes(name)),
  )
  for (const { name } of loose) {
    const parent = isolated.find((other) => snakeCase(name) === `${singular(snakeCase(other.name))}_id`)
    if (parent)
      return {
        why: `${displayName(name)} seems to refer to ${displayRelation(parent)}. With a foreign key, isolateThrough could follow it.`,
      }
  }
  const user = isolated.find(({ foreignKeys }) => foreignKeys.some(({ target }) => target === table.id))
  if (user)
    return {
      why: `${displayRelation(user)} refers to it, but none of its own columns leads to a tenant.`,
      next: `If each row is one tenant's, ${ADD_COLUMN}`,
    }
  return users
    ? {
        why: `Its rows seem to belong to users, in ${displayRelation(users)}, and not to tenants.`,
        next: 'Leave it closed if it holds secrets. Otherwise add an optional userId to the context, and .isolateBy() that field.',
      }
    : {
        why: 'None of its columns leads to a tenant.',
        next: `Leave it closed if it is the app's own. If its rows are tenants', ${ADD_COLUMN}`,
      }
}
