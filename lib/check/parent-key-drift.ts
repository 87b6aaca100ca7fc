import { displayName, displayRelation, quoteRelation } from '../base/sql-text.js'
import type { ForeignKey } from '../catalog/catalog.js'
import { addParentKeySql } from '../ddl/parent-key-sql.js'
import type { ParentKey, TableState } from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import type { CheckedCatalog, CheckedRelation } from './table-comparison.js'

function flawOf({ validated, onDelete, onUpdate }: ForeignKey): string | undefined {
  if (!validated) return 'is not valid'
  return onDelete === 'set default' || onUpdate === 'set default' ? 'has SET DEFAULT' : undefined
}

/** The tables that inherit from it, at any depth. Unlike partitions, they get none of its keys. */
function heirsOf(table: CheckedRelation, catalog: CheckedCatalog): CheckedRelation[] {
  const family = new Set([table])
  for (const { id } of family)
    for (const heir of catalog.relations) if (!heir.isPartition && heir.parents.includes(id)) family.add(heir)
  return [...family].slice(1)
}

function reference({ column, parent, key }: ParentKey): string {
  return `${displayName(column)} references ${displayRelation(parent)} (${displayName(key)})`
}

function keyDrift(child: CheckedRelation, parent: CheckedRelation, wanted: ParentKey): Drift[] {
  const keys = [...child.foreignKeys, ...child.derivedForeignKeys].filter(
    ({ columns, target, targetColumns }) =>
      target === parent.id &&
      columns.length === 1 &&
      columns[0] === wanted.column &&
      targetColumns[0] === wanted.key,
  )
  if (keys.some((key) => !flawOf(key))) return []
  const [flawed] = keys
  return [
    drift('foreign-key-missing', {
      object: displayRelation(child),
      summary: `isolateThrough has no foreign key to rely on for ${displayName(wanted.column)}, so one tenant could adopt the rows of another.`,
      declared: reference(wanted),
      actual: flawed ? `${displayName(flawed.name)}, which ${flawOf(flawed)}` : null,
      advice: `Delete the rows that have no parent, and add the key, in a table migration inside withoutPolicies() of both tables:\n${addParentKeySql(child, wanted)}`,
    }),
  ]
}

/** The policy finds a parent among the rows of its heirs too, where the same key can be used again. */
function heirDrift(child: CheckedRelation, heirs: readonly CheckedRelation[], wanted: ParentKey): Drift[] {
  if (heirs.length === 0) return []
  const parent = displayRelation(wanted.parent)
  return [
    drift('foreign-key-missing', {
      object: displayRelation(child),
      summary: `The key of isolateThrough's parent ${parent} is not unique across the tables that inherit from it, so one tenant could adopt the rows of another.`,
      declared: reference(wanted),
      actual: `${parent} is inherited by ${heirs.map(displayRelation).join(', ')}`,
      advice: `End the inheritance, or give ${displayRelation(child)} a tenant column and isolateBy.`,
    }),
  ]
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
      return [
        ...[child, ...heirsOf(child, catalog)].flatMap((holder) => keyDrift(holder, parent, wanted)),
        ...heirDrift(child, heirsOf(parent, catalog), wanted),
      ]
    }),
  )
}
