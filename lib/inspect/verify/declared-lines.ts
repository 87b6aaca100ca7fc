import { quoteIdentifier, quoteRelation } from '../../base/sql-text.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import { compareRelations, type RelationName } from '../../policy/security-state.js'
import type { TenantBoundary } from '../../policy/tenant-boundary.js'

/** A boundary of any form, as far as verify cares: two rows with different values in `column` are kept apart. */
export interface DeclaredLine {
  readonly column: string
  /** Set if the context itself holds the tenant. */
  readonly boundary?: TenantBoundary | undefined
  /** The rows across the line that may be read, as SQL that the reader evaluates. */
  readonly visible?: string | undefined
}

export function linesOn(registry: CompiledRegistry, table: RelationName): DeclaredLine[] {
  const own = <T extends { table: RelationName }>(all: readonly T[]): T[] =>
    all.filter((boundary) => compareRelations(boundary.table, table) === 0)
  return [
    ...own(registry.boundaries).map((boundary) => ({
      column: boundary.column,
      boundary,
      visible: boundary.alsoVisible,
    })),
    ...own(registry.memberBoundaries).map(({ column, alsoVisible }) => ({ column, visible: alsoVisible })),
    ...own(registry.parents).map(({ column, parent, key, shared }) => {
      const join = `rls_parent.${quoteIdentifier(key)} = ${quoteRelation(table)}.${quoteIdentifier(column)}`
      return {
        column,
        visible: shared
          ? `exists (select from ${quoteRelation(parent)} rls_parent where ${join})`
          : undefined,
      }
    }),
  ]
}
