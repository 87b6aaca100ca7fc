import { displayNames, displayRelation, quoteIdentifier } from '../base/sql-text.js'
import { withIdleClause } from '../catalog/idle-clause.js'
import { createPolicySql, dropPolicySql } from '../ddl/statement-sql.js'
import { POLICY_PARTS, type PolicyState } from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import type { CheckedRelation, TableComparison } from './table-comparison.js'

type Part = (typeof POLICY_PARTS)[number]

function describePart(policy: PolicyState, part: Part): string | undefined {
  if (part === 'kind') return `as ${policy.kind}`
  if (part === 'command') return `for ${policy.command}`
  if (part === 'roles') return `to ${displayNames(policy.roles)}`
  return policy[part] === null ? undefined : `${part === 'using' ? 'using' : 'with check'} (${policy[part]})`
}

function describe(policy: PolicyState, parts: readonly Part[] = POLICY_PARTS): string | null {
  return parts.flatMap((part) => describePart(policy, part) ?? []).join(' ') || null
}

/** Of two conditions only `true` is known to be the wider one. */
function onlyNarrows(live: PolicyState, declared: PolicyState, parts: readonly Part[]): boolean {
  return parts.every((part) => {
    if (part === 'using' || part === 'withCheck') return live[part] === 'true'
    if (part === 'kind') return declared.kind === 'restrictive'
    const wider = declared.kind === 'permissive' ? live : declared
    return part === 'command' ? wider.command === 'all' : wider.roles.includes('public')
  })
}

function compare(
  { declared: table, judge }: TableComparison,
  policy: PolicyState,
  live: PolicyState,
): Drift[] {
  const clauses = withIdleClause(live)
  const using = judge('condition', policy.using, clauses.using)
  const withCheck = judge('condition', policy.withCheck, clauses.withCheck)
  const same: Record<Part, boolean> = {
    kind: policy.kind === live.kind,
    command: policy.command === live.command,
    roles: policy.roles.join('\0') === live.roles.join('\0'),
    using: using.equal,
    withCheck: withCheck.equal,
  }
  const parts = POLICY_PARTS.filter((part) => !same[part])
  if (parts.length === 0) return []
  const problem = using.problem ?? withCheck.problem
  const name = quoteIdentifier(policy.name)
  return [
    drift('policy-differs', {
      object: displayRelation(table),
      summary: `Policy ${name} differs in ${parts.join(', ')}.${problem ? ` PostgreSQL refuses the declared one: ${problem}.` : ''}`,
      declared: describe(policy, parts),
      actual: describe(live, parts),
      ...(problem
        ? { advice: `Run the pending migrations, or correct policy ${name} in the registry.` }
        : {
            widens:
              !onlyNarrows(clauses, policy, parts) && 'The policy in the database may be the stricter one.',
            statements: [dropPolicySql(table, policy.name), createPolicySql(table, policy)],
          }),
    }),
  ]
}

export function policyDrift(comparison: TableComparison): Drift[] {
  const { declared: table, live } = comparison
  const object = displayRelation(table)
  const unmatched = new Map(live.policies.map((policy) => [policy.name, policy]))
  const declared = table.policies.flatMap((policy) => {
    const found = unmatched.get(policy.name)
    unmatched.delete(policy.name)
    if (found) return compare(comparison, policy, found)
    return drift('policy-missing', {
      object,
      summary: `Policy ${quoteIdentifier(policy.name)} is missing.`,
      declared: describe(policy),
      actual: null,
      widens: policy.kind === 'permissive',
      statements: [createPolicySql(table, policy)],
    })
  })
  const undeclared = [...unmatched.values()].map((policy) =>
    drift('policy-undeclared', {
      object,
      summary: `Policy ${quoteIdentifier(policy.name)} is not declared.`,
      declared: null,
      actual: describe(policy),
      widens: policy.kind === 'restrictive' && 'To keep the policy, declare it instead.',
      statements: [dropPolicySql(table, policy.name)],
    }),
  )
  return [...declared, ...undeclared]
}

/** Something else may own such a table's policies, so they are not an error and are never dropped. */
export function strayPolicyDrift(table: CheckedRelation): Drift[] {
  return table.policies.map((policy) =>
    drift('policy-undeclared', {
      severity: 'warning',
      object: displayRelation(table),
      summary: `Policy ${quoteIdentifier(policy.name)} is on a table that is not declared.`,
      declared: null,
      actual: describe(policy),
      advice: `Declare ${displayRelation(table)} and its policies in the registry.`,
    }),
  )
}
