import { readsEveryRow, selectPolicies } from '../analysis/access/every-row.js'
import type { Identity } from '../analysis/access/identity.js'
import { isFiltered } from '../analysis/access/privileges.js'
import { RoleGraph } from '../analysis/access/role-graph.js'
import { sqlName } from '../base/portable-sql.js'
import { displayName, displayRelation, quoteRelation } from '../base/sql-text.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import { type Drift, drift } from './drift.js'
import type { CheckedCatalog, CheckedRelation } from './table-comparison.js'

/** A role that inherits from the app's role inherits its restrictive policies too. */
function membershipDrift(
  rule: 'bypass-role-bound' | 'reader-bound',
  identity: Identity,
  tables: readonly CheckedRelation[],
): Drift[] {
  const binding = tables
    .filter((table) => isFiltered(identity, table))
    .flatMap((table) => selectPolicies(identity, table))
    .flatMap(({ kind, roles }) => (kind === 'restrictive' ? roles : []))
  const inherited = new Set(binding.flatMap((role) => identity.holds.get(role)?.[0]?.role ?? []))
  const object = displayName(identity.name)
  return [...inherited].map((role) =>
    drift(rule, {
      object,
      summary: `The role is to read every row, but inherits restrictive policies from ${displayName(role)}.`,
      declared: null,
      actual: `member of ${displayName(role)}`,
      widens: true,
      advice: 'This changes the role in every database of the cluster.',
      statements: [`revoke ${sqlName(role)} from ${sqlName(identity.name)}`],
    }),
  )
}

/** Whatever hides rows from the readers, or from the role of a bypass by policies, beyond a policy that differs. */
export function everyRowDrift(registry: CompiledRegistry, catalog: CheckedCatalog): Drift[] {
  const { state, readers, bypassRole, bypassByPolicies } = registry
  if (readers.length === 0 && !bypassByPolicies) return []
  const graph = new RoleGraph(catalog)
  const names = new Set(state.tables.map(quoteRelation))
  const schemas = new Set([...state.tables, ...state.views].map(({ schema }) => schema))
  const declared = catalog.relations.filter((table) => names.has(quoteRelation(table)))
  const undeclared = catalog.relations.filter(
    (table) => !names.has(quoteRelation(table)) && schemas.has(table.schema) && !table.fromExtension,
  )
  const identities = readers.filter((name) => graph.role(name)).map((name) => graph.identity(name))

  return [
    ...(bypassByPolicies && bypassRole
      ? membershipDrift('bypass-role-bound', graph.identity(bypassRole), declared)
      : []),
    ...identities.flatMap((reader) => [
      ...membershipDrift('reader-bound', reader, declared),
      ...undeclared
        .filter((table) => !readsEveryRow(reader, table))
        .map((table) =>
          drift('reader-bound', {
            severity: 'warning',
            object: displayRelation(table),
            summary: `The table is not declared, so no policy gives the reader ${displayName(reader.name)} every row. A dump would lack rows, and report no error.`,
            declared: null,
            actual: 'row-level security enabled',
            advice: `Declare ${displayRelation(table)} in the registry.`,
          }),
        ),
    ]),
  ]
}
