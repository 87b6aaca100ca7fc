import type { PolicyState } from '../policy/security-state.js'

/**
 * PostgreSQL takes a policy with no clause, and passes it over: a permissive one allows nothing, and a
 * restrictive one forbids nothing. A registry must say so with a clause, and this is that policy.
 */
export function withIdleClause(policy: PolicyState): PolicyState {
  if (policy.using !== null || policy.withCheck !== null) return policy
  const clause = policy.kind === 'permissive' ? 'false' : 'true'
  return policy.command === 'insert' ? { ...policy, withCheck: clause } : { ...policy, using: clause }
}
