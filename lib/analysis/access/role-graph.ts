import { groupBy } from '../../base/group-by.js'
import { displayName } from '../../base/sql-text.js'
import type { Membership, Role, Snapshot } from '../../catalog/snapshot/snapshot.js'

/** The memberships that lead from one role to another. Empty for the role itself. */
export type Route = readonly Membership[]

/** A role as `current_user`. */
export interface Identity {
  readonly name: string
  /** Superuser or BYPASSRLS. Neither is inherited. */
  readonly bypasses: boolean
  readonly superuser: boolean
  /** The roles whose privileges and policies it has: itself, PUBLIC and those that it inherits. */
  readonly holds: ReadonlyMap<string, Route>
}

export class RoleGraph {
  readonly #roles: Map<string, Role>
  readonly #memberships: Map<string, Membership[]>
  readonly #identities = new Map<string, Identity>()

  constructor({ roles, memberships }: Snapshot) {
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

  /** The roles that `name` can switch to. With ADMIN it can first grant itself any role but a superuser. */
  becomes(name: string): ReadonlyMap<string, Route> {
    return this.#follow(name, ({ set, admin, role }) => set || (admin && !this.role(role)?.superuser))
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
