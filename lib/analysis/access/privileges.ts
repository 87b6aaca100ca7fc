import { displayName } from '../../base/sql-text.js'
import type { BareRelation, Grant, Securable, Sequence } from '../../catalog/catalog.js'
import type { Command, PolicyState } from '../../policy/security-state.js'
import type { Identity } from './identity.js'
import { isForOthers } from './users-admitted.js'

export type TablePrivilege = Command | 'truncate'

type Held = Omit<Grant, 'grantor'>

// These roles hold their privileges on every table and schema, with no entry in any ACL.
const IMPLIED: readonly Held[] = [
  ...['select', 'usage'].map((privilege) => ({ role: 'pg_read_all_data', privilege })),
  ...['insert', 'update', 'delete', 'usage'].map((privilege) => ({ role: 'pg_write_all_data', privilege })),
]

export const IMPLIED_ROLES: readonly string[] = [...new Set(IMPLIED.map(({ role }) => role))]

/** The grants that give `identity` a privilege on an object, or on any of its columns. */
export function grantsOf(identity: Identity, object: Securable, privilege: string): Held[] {
  const gives = (grant: Held): boolean => grant.privilege === privilege && identity.holds.has(grant.role)
  return [...object.grants.filter(gives), ...IMPLIED.filter(gives)]
}

/** With no `column`, a grant on any one column will do. */
export function may(identity: Identity, object: Securable, privilege: string, column?: string): boolean {
  if (identity.superuser) return true
  return grantsOf(identity, object, privilege).some(
    (grant) => column === undefined || grant.column === undefined || grant.column === column,
  )
}

/** Whether it has the privilege on the whole relation, and so on its system columns too. */
export function mayOnWhole(identity: Identity, relation: Securable, privilege: string): boolean {
  return (
    identity.superuser || grantsOf(identity, relation, privilege).some(({ column }) => column === undefined)
  )
}

/** `nextval` takes USAGE or UPDATE. The predefined roles give USAGE on schemas alone. */
export function mayDrawFrom(identity: Identity, sequence: Sequence): boolean {
  const usable = sequence.grants.some(
    ({ role, privilege }) => privilege === 'usage' && identity.holds.has(role),
  )
  return usable || may(identity, sequence, 'update')
}

/** The owner inherits the policies of the bypass role and the readers, and gains no row by them. */
export function appliesTo(identity: Identity, policy: PolicyState): boolean {
  return policy.roles.some((role) => identity.holds.has(role)) && !isForOthers(identity.name, policy)
}

export function owns(identity: Identity, object: Securable): boolean {
  return identity.holds.has(object.owner)
}

/** Why PostgreSQL applies none of a protected table's policies to `identity`, if it does not. */
export function exemption(identity: Identity, table: BareRelation): string | undefined {
  if (identity.bypasses) return identity.superuser ? 'is a superuser' : 'has BYPASSRLS'
  return !table.forced && owns(identity, table) ? 'owns the table without FORCE' : undefined
}

/** What `row_security_active` would say. */
export function isFiltered(identity: Identity, table: BareRelation): boolean {
  return table.enabled && !exemption(identity, table)
}

export function describeInheritance(identity: Identity, role: string): string[] {
  if (role === 'public') return ['PUBLIC']
  return (identity.holds.get(role) ?? []).map((membership) => `inherits ${displayName(membership.role)}`)
}
