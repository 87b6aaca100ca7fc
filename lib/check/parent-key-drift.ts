import { displayName, displayRelation, quoteRelation } from '../base/sql-text.js'
import type { ForeignKey } from '../catalog/catalog.js'
import { addParentKeySql } from '../ddl/parent-key-sql.js'
import type { TableState } from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import type { CheckedCatalog } from './table-comparison.js'

function flawOf({ validated, onDelete, onUpdate }: ForeignKey): string | undefined {
  if (!validated) return 'is not valid'
  return onDelete === 'set default' || onUpdate === 'set default' ? 'has SET DEFAULT' : undefined
}

/**
 * The foreign keys that `isolateThrough` relies on. No repair adds one, since under FORCE an owner's new key
 * is checked against no rows.
 */
export function parentKeyDrift(tables: readonly TableState[], catalog: CheckedCatalog): Drift[] {
  const live = new Map(catalog.relations.map((relation) => [quoteRelation(relation), relation]))
  return tables.flatMap((table) =>
    (table.parents ?? []).flatMap((wanted) => {
      const [child, parent] = [live.get(quoteRelation(table)), live.get(quoteRelation(wanted.parent))]
      if (!child || !parent) return []
      const keys = [...child.foreignKeys, ...child.derivedForeignKeys].filter(
        ({ columns, target, targetColumns }) =>
          target === parent.id &&
          columns.length === 1 &&
          columns[0] === wanted.column &&
          targetColumns[0] === wanted.key,
      )
      if (keys.some((key) => !flawOf(key))) return []
      const [flawed] = keys
      return drift('foreign-key-missing', {
        object: displayRelation(table),
        summary: `isolateThrough has no foreign key to rely on for ${displayName(wanted.column)}, so one tenant could adopt the rows of another.`,
        declared: `${displayName(wanted.column)} references ${displayRelation(parent)} (${displayName(wanted.key)})`,
        actual: flawed ? `${displayName(flawed.name)}, which ${flawOf(flawed)}` : null,
        advice: `Delete the rows that have no parent, and add the key, in a table migration inside withoutPolicies() of both tables:\n${addParentKeySql(table, wanted)}`,
      })
    }),
  )
}
