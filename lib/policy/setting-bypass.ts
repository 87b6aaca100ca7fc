import { BYPASS_SQL } from './context-sql.js'
import type { PolicyState } from './security-state.js'

export const BYPASS_POLICY = 'rls_bypass'

/** One more permissive policy opens every command, and each restrictive policy has to give way itself. */
export function withSettingBypass(policies: readonly PolicyState[]): PolicyState[] {
  const orBypass = (clause: string | null): string | null => clause && `${BYPASS_SQL} or (${clause})`
  return [
    ...policies.map((policy) =>
      policy.kind === 'permissive'
        ? policy
        : { ...policy, using: orBypass(policy.using), withCheck: orBypass(policy.withCheck) },
    ),
    {
      name: BYPASS_POLICY,
      kind: 'permissive',
      command: 'all',
      roles: ['public'],
      using: BYPASS_SQL,
      withCheck: BYPASS_SQL,
    },
  ]
}
