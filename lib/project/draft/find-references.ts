import { displayName, displayRelation } from '../../base/sql-text.js'
import type { ForeignKey } from '../../catalog/catalog.js'
import type { Parent, Placement } from './draft.js'
import { boundaryColumns, isIsolated, type Placed } from './place-tenant-tables.js'

function referencesOf(placement: Placement, placed: Placed): Parent[] {
  const { foreignKeys } = placement.table
  const settled = boundaryColumns(placement)
  // A key that also holds the tenant's column cannot cross to another tenant.
  const isWidened = ({ columns: [column], target }: ForeignKey): boolean =>
    foreignKeys.some(
      (other) =>
        other.target === target &&
        other.columns.includes(`${column}`) &&
        other.columns.some((name) => settled.includes(name)),
    )
  const byColumn = new Map<string, Parent>()
  for (const key of foreignKeys) {
    const [column, target] = [`${key.columns[0]}`, placed.get(key.target)]
    if (key.columns.length === 1 && isIsolated(target) && !settled.includes(column) && !isWidened(key))
      byColumn.set(column, { column, table: target.table, key: `${key.targetColumns[0]}` })
  }
  return [...byColumn.values()]
}

/** The foreign keys by which one tenant's row could point at another's, by the id of their table. */
export function findReferences(placed: Placed): Map<string, Parent[]> {
  return new Map(
    [...placed.values()]
      .filter(isIsolated)
      .map((placement) => [placement.table.id, referencesOf(placement, placed)]),
  )
}

/** `references` takes one column, so a key of several that leaves out the tenant stays open. */
export function wideKeyWarnings(placed: Placed): string[] {
  return [...placed.values()].filter(isIsolated).flatMap((placement) => {
    const { table } = placement
    const settled = boundaryColumns(placement)
    return table.foreignKeys
      .filter(
        ({ columns, target }) =>
          columns.length > 1 &&
          isIsolated(placed.get(target)) &&
          !columns.some((name) => settled.includes(name)),
      )
      .map(
        ({ name }) =>
          `${displayRelation(table)}: the foreign key ${displayName(name)} can point at another tenant's row, and has too many columns for references(). Add the tenant's column to it.`,
      )
  })
}
