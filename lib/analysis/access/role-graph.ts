import { groupBy } from '../../base/group-by.js'
import { displayName } from '../../base/sql-text.js'
import type { BareRelation, Catalog, Membership, Role, Schema } from '../../catalog/catalog.js'
import { COMMANDS } from '../../policy/security-state.js'
import type { Identity, Route } from './identity.js'
import { may } from './privileges.js'

/** Who is a member of whom, and which schemas that lets each role use. */
export class RoleGraph {
  readonly #roles: Map<string, Role>
  readonly #memberships: Map<string, Membership[]>
  readonly #schemas: Map<string, Schema>
  readonly #identities = new Map<string, Identity>()

  constructor({ roles, memberships, schemas }: Catalog<'roles' | 'memberships'>) {
    this.#schemas = new Map(schemas.map((schema) => [schema.name, schema]))
    this.#roles = new Map(roles.map((role) => [role.name, role]))
    this.#memberships = groupBy(memberships, ({ member }) => member)
  }

  role(name: string): Role | undefined {
    return this.#roles.get(name)
  }

  identity(name: string): Identity {
    let identity = this.#identities.get(name)
    if (!identity) {
      const { superuser = false, bypassRls = false } = this.role(name) ?? {}
      const holds = this.#follow(name, ({ inherit }) => inherit).set('public', [])
      identity = { name, superuser, bypasses: superuser || bypassRls, holds }
      this.#identities.set(name, identity)
    }
    return identity
  }

  /** PostgreSQL's own schemas are not in a catalog, and count as open. */
  uses(identity: Identity, schemaName: string): boolean {
    const schema = this.#schemas.get(schemaName)
    return schema === undefined || may(identity, schema, 'usage')
  }

  closedSchemas(identity: Identity): string[] {
    return [...this.#schemas.keys()].filter((name) => !this.uses(identity, name))
  }

  /** Whether it can name the relation in a statement of any kind. */
  reaches(identity: Identity, relation: BareRelation): boolean {
    return (
      this.uses(identity, relation.schema) && COMMANDS.some((command) => may(identity, relation, command))
    )
  }

  /** The roles that `name` can switch to. With ADMIN it can first grant itself any role but a superuser. */
  becomes(name: string): ReadonlyMap<string, Route> {
    return this.#follow(name, ({ set, admin, role }) => set || (admin && !this.role(role)?.superuser))
  }

  /** Whether `name` can use the rights of `role`, by inheriting them or by switching to it. */
  canUse(name: string, role: string): boolean {
    return this.becomes(name).has(role) || this.identity(name).holds.has(role)
  }

  #follow(start: string, passes: (membership: Membership) => boolean): Map<string, Route> {
    const routes = new Map<string, Route>([[start, []]])
    for (const [member, route] of routes) {
      for (const membership of this.#memberships.get(member) ?? []) {
        if (passes(membership) && !routes.has(membership.role))
          routes.set(membership.role, [...route, membership])
      }
    }
    return routes
  }
}

export function describeSwitch(route: Route): string[] {
  return route.map(({ role, set }) => `${set ? 'can set role' : 'can grant itself'} ${displayName(role)}`)
}
