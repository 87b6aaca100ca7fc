import { owns } from '../analysis/access/privileges.js'
import { RoleGraph } from '../analysis/access/role-graph.js'
import { displayName } from '../base/sql-text.js'
import type { Catalog, Securable } from '../catalog/catalog.js'

/** A GRANT by a role that may use an object, but not share it, gives a warning and changes nothing. */
export function grantorAdvice(
  catalog: Catalog<'roles' | 'memberships'>,
  object: Securable,
): string | undefined {
  const user = new RoleGraph(catalog).identity(catalog.server.user)
  if (user.superuser || owns(user, object)) return undefined
  const owner = object.owner === 'pg_database_owner' ? catalog.server.owner : object.owner
  return `Run this as its owner, ${displayName(owner)}. PostgreSQL may accept it from ${displayName(user.name)} and grant nothing.`
}
