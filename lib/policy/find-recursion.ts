import { displayRelation, quoteRelation } from '../base/sql-text.js'
import type { PolicyState, TableState } from './security-state.js'
import { type Subqueries, tablesRead } from './tables-read.js'

interface Step {
  readonly table: TableState
  readonly policy: PolicyState
}

/**
 * PostgreSQL expands the select policies of each table that a policy's subquery reads. It gives up when
 * it meets a table that it is still expanding, if that table's select policies hold any subquery at all.
 */
export function findRecursion(tables: readonly TableState[], defaultSchema: string): string[] {
  const byName = new Map(tables.map((table) => [quoteRelation(table), table]))
  const scanned = new Map<string, Subqueries>()
  const scan = (clause: string | null): Subqueries => {
    const found = scanned.get(clause ?? '') ?? tablesRead(clause ?? '', defaultSchema)
    scanned.set(clause ?? '', found)
    return found
  }
  const targets = (clause: string | null): TableState[] =>
    scan(clause).tables.flatMap((name) => byName.get(quoteRelation(name)) ?? [])

  const cycles = new Map<string, string>()
  const roles = new Set(tables.flatMap((table) => table.policies.flatMap((policy) => policy.roles)))
  for (const role of roles) {
    const applies = (policy: PolicyState): boolean =>
      policy.roles.includes('public') || policy.roles.includes(role)
    const selectPolicies = (table: TableState): PolicyState[] => {
      const found = table.policies.filter(
        (p) => applies(p) && p.using && ['select', 'all'].includes(p.command),
      )
      // With no permissive policy the table is closed, and its restrictive ones are never looked at.
      return found.some((policy) => policy.kind === 'permissive') ? found : []
    }

    for (const start of tables) {
      const visited = new Set<TableState>()
      const search = (table: TableState, path: readonly Step[]): readonly Step[] | undefined => {
        const policies = selectPolicies(table)
        if (table === start)
          return policies.some((p) => scan(p.using).any || scan(p.withCheck).any) ? path : undefined
        if (visited.has(table)) return undefined
        visited.add(table)
        return follow(table, policies, path)
      }
      const follow = (
        table: TableState,
        policies: readonly PolicyState[],
        path: readonly Step[],
      ): readonly Step[] | undefined => {
        for (const policy of policies) {
          // A subquery only reads, so a check matters in the statement's own table alone.
          for (const next of [
            ...targets(policy.using),
            ...(table === start ? targets(policy.withCheck) : []),
          ]) {
            const cycle = search(next, [...path, { table, policy }])
            if (cycle) return cycle
          }
        }
        return undefined
      }

      const cycle = follow(start, start.policies.filter(applies), [])
      if (!cycle) continue
      const steps = cycle.map(({ table, policy }) => `${displayRelation(table)} (policy "${policy.name}")`)
      const key = steps.toSorted().join()
      if (!cycles.has(key)) cycles.set(key, [...steps, displayRelation(start)].join(' reads '))
    }
  }
  return [...cycles.values()].map(
    (cycle) =>
      `policies recurse, so PostgreSQL would refuse their queries: ${cycle}. Declare an rls.membership(), or move one lookup into a \`security definer\` function with rls.function()`,
  )
}
