import type { Identity } from '../../analysis/access/identity.js'
import { owns } from '../../analysis/access/privileges.js'
import { RoleGraph } from '../../analysis/access/role-graph.js'
import type { Catalog } from '../../catalog/catalog.js'

/**
 * The role that will run the migrations: the login or, if that owns nothing, the database's owner. Undefined
 * if it is a superuser, who may alter anything, or if neither of them owns a table.
 */
export function migratingRole(catalog: Catalog<'roles' | 'memberships'>): Identity | undefined {
  const graph = new RoleGraph(catalog)
  const [login, owner] = [graph.identity(catalog.server.user), graph.identity(catalog.server.owner)]
  const migrates = (identity: Identity): boolean =>
    identity.superuser || catalog.relations.some((relation) => owns(identity, relation))
  const found = owns(login, catalog.server) ? login : [login, owner].find(migrates)
  return found?.superuser ? undefined : found
}
