import { displayRelation } from '../../base/sql-text.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import { type FoundTable, outdatedTables } from '../../policy/spellings.js'

/** The earlier spelling is as safe as today's, so this is no finding, and it fails no audit. */
export function suggestUpgrade(
  live: readonly FoundTable[],
  registry: CompiledRegistry | undefined,
  schemas: readonly string[] | undefined,
): string[] {
  const names = outdatedTables(registry, live)
    .filter(({ schema }) => schemas?.includes(schema) ?? true)
    .map(displayRelation)
  if (names.length === 0) return []
  const listed = names.slice(0, 5).join(', ') + (names.length > 5 ? ` and ${names.length - 5} more` : '')
  return [
    `Policies on ${listed} have an earlier release's spelling, which hides the tenant from the planner and can make a large tenant's queries slow. Run \`kysely-rls generate --upgrade\`, then migrate.`,
  ]
}
