import type { ForeignKey, Relation } from '../catalog/catalog.js'
import { compareRelations, type RelationName } from '../policy/security-state.js'
import type { TenantBoundary } from '../policy/tenant-boundary.js'
import type { DatabaseModel } from './database-model.js'
import { bindingsOf } from './expression/bindings.js'
import { isUniqueAlone } from './keys.js'
import { TENANT_NAME } from './tenancy.js'

const REFERENCE_NAME = /(_id|_uuid|_by|[a-z]Id)$|^owner$/
// A policy may compare one of these with the context, and that says nothing of other tables.
const COMMON_NAME =
  /^(u?u?id|key|code|slug|name|title|label|e?_?mail|phone|role|type|kind|category|status|state|level|locale|lang(uage)?|country|currency|token|version|year|date|visibility|active|enabled|is_.*|.*_at)$/i

/** The `isolateBy` calls on a table. */
export function boundariesOn(boundaries: readonly TenantBoundary[], table: RelationName): TenantBoundary[] {
  return boundaries.filter((boundary) => compareRelations(boundary.table, table) === 0)
}

/** The column of `table` that holds the same tenants as `like`, because its boundary reads the same field. */
export function tenantColumnOf(
  boundaries: readonly TenantBoundary[],
  table: RelationName,
  like: TenantBoundary,
): string | undefined {
  return boundariesOn(boundaries, table).find(({ field }) => field.name === like.field.name)?.column
}

/** Whether a key matches the tenant column with that of its target, and so cannot join two tenants. */
export function keepsTenant(key: ForeignKey, own: string | undefined, target: string | undefined): boolean {
  return key.columns.some((name, at) => name === own && key.targetColumns[at] === target)
}

/** The names that stand for the tenant in any table. `id` does so only in the table of tenants. */
export function boundaryColumns(boundaries: readonly TenantBoundary[]): Set<string> {
  return new Set(boundaries.map(({ column }) => column).filter((name) => name !== 'id'))
}

/** Finds a table's tenant column by what the policies of the other tables compare with the context. */
export function tenantColumnFinder(
  model: DatabaseModel,
  boundaries: ReadonlySet<string>,
): (table: Relation) => string | undefined {
  const names = new Set(boundaries)
  const keys = new Set<string>()
  for (const table of model.catalog.relations) {
    for (const { column, equals, direct } of model
      .clauses(table)
      .flatMap(({ expression }) => bindingsOf(expression))) {
      if (equals && isUniqueAlone(table, column)) keys.add(`${table.id} ${column}`)
      else if (REFERENCE_NAME.test(column) || (direct && !COMMON_NAME.test(column))) names.add(column)
    }
  }
  return (table) =>
    table.columns.find(({ name }) => names.has(name) || TENANT_NAME.test(name))?.name ??
    table.foreignKeys.find(({ target, targetColumns }) => keys.has(`${target} ${targetColumns.join()}`))
      ?.columns[0]
}
