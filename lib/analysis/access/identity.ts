import type { Membership } from '../../catalog/catalog.js'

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
