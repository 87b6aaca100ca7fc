import type { Relation } from '../../catalog/catalog.js'
import type { PolicyState } from '../../policy/security-state.js'
import type { Identity } from './identity.js'
import { appliesTo, isFiltered } from './privileges.js'
import { usersAdmitted } from './users-admitted.js'

/** The policies that decide what `identity` selects. */
export function selectPolicies(identity: Identity, table: Relation<'policies'>): PolicyState[] {
  return table.policies.filter(
    (policy) => /^(all|select)$/.test(policy.command) && policy.using !== null && appliesTo(identity, policy),
  )
}

/** Whether row-level security hides no row of the table from `identity`, whatever the context. */
export function readsEveryRow(identity: Identity, table: Relation<'policies'>): boolean {
  if (!isFiltered(identity, table)) return true
  const policies = selectPolicies(identity, table)
  const opens = ({ using }: PolicyState): boolean =>
    using === 'true' || usersAdmitted(using)?.includes(identity.name) === true
  return (
    policies.some((policy) => policy.kind === 'permissive' && opens(policy)) &&
    policies.every((policy) => policy.kind === 'permissive' || opens(policy))
  )
}
