import { displayName } from '../../base/sql-text.js'
import type { Grant, Relation, Securable } from '../../catalog/snapshot/snapshot.js'
import type { Command } from '../../policy/security-state.js'
import type { Identity } from './role-graph.js'

export type TablePrivilege = Command | 'truncate'

// These roles hold their privileges on every table and schema, with no entry in any ACL.
const IMPLIED: readonly Grant[] = [
  ...['select', 'usage'].map((privilege) => ({ role: 'pg_read_all_data', privilege })),
  ...['insert', 'update', 'delete', 'usage'].map((privilege) => ({ role: 'pg_write_all_data', privilege })),
]

export const IMPLIED_ROLES: readonly string[] = [...new Set(IMPLIED.map(({ role }) => role))]

/** The grants that give `identity` a privilege on an object, or on any of its columns. */
export function grantsOf(identity: Identity, object: Securable, privilege: string): Grant[] {
  const gives = (grant: Grant): boolean => grant.privilege === privilege && identity.holds.has(grant.role)
  return [...object.grants.filter(gives), ...IMPLIED.filter(gives)]
}

export function may(identity: Identity, object: Securable, privilege: string, column?: string): boolean {
  if (identity.superuser) return true
  return grantsOf(identity, object, privilege).some(
    (grant) => column === undefined || grant.column === undefined || grant.column === column,
  )
}

export function owns(identity: Identity, object: Securable): boolean {
  return identity.holds.has(object.owner)
}

/** Why PostgreSQL applies none of a protected table's policies to `identity`, if it does not. */
export function exemption(identity: Identity, table: Relation): string | undefined {
  if (identity.bypasses) return identity.superuser ? 'is a superuser' : 'has BYPASSRLS'
  return !table.forced && owns(identity, table) ? 'owns the table without FORCE' : undefined
}

export function describeInheritance(identity: Identity, role: string): string[] {
  if (role === 'public') return ['PUBLIC']
  return (identity.holds.get(role) ?? []).map((membership) => `inherits ${displayName(membership.role)}`)
}
