import { displayName, displayNames, displayRelation } from '../../base/sql-text.js'
import type { ForeignKey } from '../../catalog/catalog.js'
import { type DraftTable, type Parent, type Placement, snakeCase, type Tenant } from './draft.js'
import { suitsField } from './find-tenant.js'

/** Placements, by the id of their table. */
export type Placed = Map<string, Placement>

/** `current_org_id` says where a user is working, and not whose the row is. */
const POINTER = /^(current|default|active|last|primary|selected|preferred|personal)_/

function isRequired(table: DraftTable, column: string): boolean {
  return table.columns.some(({ name, notNull }) => name === column && notNull)
}

/** Whether a row lives and dies with the one that this key refers to. */
function mayOwn({ columns, onDelete }: ForeignKey): boolean {
  return columns.length === 1 && !onDelete.startsWith('set') && !POINTER.test(snakeCase(`${columns[0]}`))
}

function byColumn(table: DraftTable, tenant: Tenant): Placement | undefined {
  if (table === tenant.table)
    return { table, kind: 'column', column: tenant.key, why: 'The tenants themselves.' }
  const keys = table.foreignKeys.filter(
    ({ target, targetColumns }) => target === tenant.table.id && targetColumns.join() === tenant.key,
  )
  const named = table.columns.find(
    (column) =>
      tenant.names.includes(snakeCase(column.name)) &&
      suitsField(column, tenant.type) &&
      !table.foreignKeys.some(
        (key) =>
          key.columns.join() === column.name && !keys.includes(key) && key.targetColumns[0] !== column.name,
      ),
  )?.name
  const owning = [...new Set(keys.filter(mayOwn).map(({ columns }) => `${columns[0]}`))]
  const column = named ?? owning[0]
  if (column === undefined) return undefined
  if (named === undefined && owning.length > 1) {
    const why = `A row has several tenants (${displayNames(owning)}), so it needs a policy that says which may do what.`
    return { table, kind: 'closed', why }
  }
  const why = keys.some(({ columns }) => columns[0] === column)
    ? `${displayName(column)} refers to ${displayRelation(tenant.table)}.`
    : `Going by the name alone: ${displayName(column)} has no foreign key to ${displayRelation(tenant.table)}.`
  return { table, kind: 'column', column, why }
}

/** The columns that say whose a row is. */
export function boundaryColumns(placement: Placement): string[] {
  if (placement.kind === 'column') return [placement.column]
  return placement.kind === 'parents' ? placement.parents.map(({ column }) => column) : []
}

/** The column of a placement that may be NULL. No tenant sees such a row. */
export function optionalColumn(placement: Placement): string | undefined {
  return boundaryColumns(placement).find((column) => !isRequired(placement.table, column))
}

export function isIsolated(
  placement: Placement | undefined,
): placement is Placement & { kind: 'column' | 'parents' } {
  return placement?.kind === 'column' || placement?.kind === 'parents'
}

function descendsFrom(table: DraftTable, ancestor: DraftTable, placed: Placed): boolean {
  const line = new Set([table])
  for (const { id } of line) {
    const placement = placed.get(id)
    if (placement?.kind === 'parents') for (const parent of placement.parents) line.add(parent.table)
  }
  return line.has(ancestor)
}

function parentsOf(table: DraftTable, placed: Placed): Parent[] {
  const keys = table.foreignKeys.filter(
    (key) => mayOwn(key) && key.validated && key.onUpdate !== 'set default',
  )
  const parents = keys.flatMap(({ columns, target, targetColumns }) => {
    const parent = placed.get(target)
    if (!isIsolated(parent) || descendsFrom(parent.table, table, placed)) return []
    return { column: `${columns[0]}`, table: parent.table, key: `${targetColumns[0]}` }
  })
  return parents.filter(({ column }, at) => parents.findIndex((other) => other.column === column) === at)
}

function throughRequired(table: DraftTable, placed: Placed): Placement | undefined {
  const required = parentsOf(table, placed).filter(({ column }) => isRequired(table, column))
  // A parent that may belong to nobody, such as a shared template, would hide its children from their tenant.
  const certain = required.filter((parent) => !optionalColumn(placed.get(parent.table.id) as Placement))
  const parents = certain.length > 0 ? certain : required
  if (parents.length === 0) return undefined
  const names = [...new Set(parents.map((parent) => displayRelation(parent.table)))].join(' and ')
  return { table, kind: 'parents', parents, why: `It has no tenant column, and belongs to ${names}.` }
}

function throughOptional(table: DraftTable, placed: Placed): Placement | undefined {
  const [parent, ...others] = parentsOf(table, placed)
  // A table that tenants' rows refer to, such as that of users, is no child of theirs.
  const referred = [...placed.values()].some(
    (other) => isIsolated(other) && other.table.foreignKeys.some(({ target }) => target === table.id),
  )
  if (!parent || referred) return undefined
  if (others.length > 0) {
    const columns = displayNames([parent, ...others].map(({ column }) => column))
    return {
      table,
      kind: 'closed',
      why: `Any of its parents (${columns}) may be NULL, so it needs a policy of your own.`,
    }
  }
  const why = `It has no tenant column, and seems to belong to ${displayRelation(parent.table)}.`
  return { table, kind: 'parents', parents: [parent], why }
}

/** Places every table whose rows lead to a tenant, by a column or along foreign keys. */
export function placeTenantTables(tables: readonly DraftTable[], tenant: Tenant): Placed {
  const placed: Placed = new Map()
  const sweep = (place: (table: DraftTable) => Placement | undefined): boolean => {
    const before = placed.size
    for (const table of tables) {
      const placement = placed.has(table.id) ? undefined : place(table)
      if (placement) placed.set(table.id, placement)
    }
    return placed.size > before
  }
  sweep((table) => byColumn(table, tenant))
  while (
    sweep((table) => throughRequired(table, placed)) ||
    sweep((table) => throughOptional(table, placed))
  );

  // A link table was placed when its first end was, and its other end must hold too.
  for (const { table, kind } of placed.values()) {
    const placement = kind === 'parents' ? throughRequired(table, placed) : undefined
    if (placement) placed.set(table.id, placement)
  }
  return placed
}
