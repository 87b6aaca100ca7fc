import { grantsOf, owns } from '../analysis/access/privileges.js'
import { RoleGraph } from '../analysis/access/role-graph.js'
import { displayName, displayRelation, quoteRelation } from '../base/sql-text.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import { COLUMN_COMMANDS } from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import type { CheckedCatalog } from './table-comparison.js'

/** Privileges add up, so `columns()` limits nothing for a role that owns the table or inherits a wider grant. */
export function columnLimitDrift({ role, state }: CompiledRegistry, catalog: CheckedCatalog): Drift[] {
  if (role === undefined) return []
  const identity = new RoleGraph(catalog).identity(role)
  const relations = new Map(catalog.relations.map((live) => [quoteRelation(live), live]))
  return state.tables.flatMap((table) => {
    const [live, grant] = [relations.get(quoteRelation(table)), table.grants.find((g) => g.role === role)]
    if (!live || !grant) return []
    const limited = COLUMN_COMMANDS.filter(
      (command) => grant.columns?.[command] || (table.enabled && !grant.privileges.includes(command)),
    )
    // The direct grants of the role and of PUBLIC are compared with all the others.
    const wider = limited
      .flatMap((command) =>
        grantsOf(identity, live, command).filter(
          ({ column }) => column === undefined || !grant.columns?.[command]?.includes(column),
        ),
      )
      .filter((held) => held.role !== role && held.role !== 'public')
    const owner = limited.length > 0 && owns(identity, live)
    if (!owner && wider.length === 0) return []
    const sources = [...new Set(wider.map((held) => displayName(held.role)))].join(' and ')
    return drift('grant-extra', {
      object: displayRelation(live),
      summary: `Role ${displayName(role)} ${owner ? "has the owner's rights" : `inherits wider grants from ${sources}`}, so columns() does not limit it.`,
      declared: `${limited.join(', ')} on some columns`,
      actual: owner ? 'owner' : `member of ${sources}`,
      advice: owner
        ? 'Give createRls() a `role` that does not own the table.'
        : `Take ${displayName(role)} out of ${sources}. If it has to switch to a role, let the app log in as a third role that is a member of both.`,
    })
  })
}
