import type { CompiledMembership } from './compile-membership.js'
import type { Command, RelationName } from './security-state.js'
import type { TenantBoundary } from './tenant-boundary.js'

/** One `isolateThrough`: `table.column` refers to `parent.key`. */
export interface ParentBoundary {
  readonly table: RelationName
  readonly column: string
  readonly parent: RelationName
  readonly key: string
  /** The commands that this call leaves open inside the boundary. */
  readonly allow: readonly Command[]
  /** Whether an ancestor has `alsoVisible`, so that some rows outside the boundary may be read. */
  readonly shared: boolean
}

/** One `isolateBy` on a membership. The membership's own table has one too. */
export interface MemberBoundary {
  readonly table: RelationName
  readonly column: string
  readonly membership: CompiledMembership
  /** The commands that this call leaves open inside the boundary. */
  readonly allow: readonly Command[]
  /** The rows outside the boundary that may be read, as SQL. */
  readonly alsoVisible?: string
}

export type Boundary = TenantBoundary | MemberBoundary | ParentBoundary

/** A parent is not yet known to be shared while its own declarations are unread. */
export type DeclaredBoundary = TenantBoundary | MemberBoundary | Omit<ParentBoundary, 'shared'>
