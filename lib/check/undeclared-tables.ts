import { displayRelation, quoteRelation } from '../base/sql-text.js'
import type { BareRelation } from '../catalog/catalog.js'
import type { SecurityState } from '../policy/security-state.js'

/** Partitions go with their table, and an extension's tables are not the app's. `ignored` are names in any schema. */
export function undeclaredTables(
  { tables }: SecurityState,
  relations: readonly BareRelation[],
  ignored: readonly string[],
): string[] {
  const declared = new Set(tables.map(quoteRelation))
  return relations
    .filter(({ kind }) => kind === 'table' || kind === 'foreign table')
    .filter(
      ({ name, isPartition, fromExtension }) => !isPartition && !fromExtension && !ignored.includes(name),
    )
    .filter((table) => !declared.has(quoteRelation(table)))
    .map(displayRelation)
}
