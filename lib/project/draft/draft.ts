import { NEED_PARTS } from '../../analysis/access/need.js'
import type { Relation } from '../../catalog/catalog.js'
import type { ScalarType } from '../../context/field-types.js'
import type { Command, RelationName } from '../../policy/security-state.js'

export const DRAFT_PARTS: readonly DraftPart[] = [...NEED_PARTS, 'foreignKeys']

export type DraftPart = (typeof NEED_PARTS)[number] | 'foreignKeys'
export type DraftTable = Relation<DraftPart>

export interface Tenant {
  readonly table: DraftTable
  readonly key: string
  /** The names, in snake case, of a column that holds the key in another table. */
  readonly names: readonly string[]
  /** The context field. */
  readonly field: string
  readonly type: ScalarType
}

export interface Parent {
  readonly column: string
  readonly table: DraftTable
  readonly key: string
}

/** How to place a closed table by hand. */
export interface Lead {
  /** The next step, in sentences for the user. */
  readonly next?: string
  /** The key that `isolateThrough` could follow. The draft offers that line after `next`. */
  readonly offer?: Parent
}

/** What the draft does with a relation. `why` is a sentence for the user. */
export type Placement = { readonly table: DraftTable; readonly why: string } & (
  | { readonly kind: 'column'; readonly column: string }
  | { readonly kind: 'parents'; readonly parents: readonly Parent[] }
  | { readonly kind: 'shared'; readonly commands: readonly Command[] }
  | { readonly kind: 'view' }
  /** Declared with no policy, so that only a bypass reaches it. */
  | ({ readonly kind: 'closed' } & Lead)
  | { readonly kind: 'left out' }
)

export interface DraftGrants {
  readonly schemas: readonly string[]
  readonly sequences: readonly RelationName[]
  readonly functions: readonly string[]
}

/** A table that seems to say which users belong to which tenants. */
export interface LikelyMembership {
  readonly table: DraftTable
  readonly tenant: string
  readonly user: Parent
}

export interface Draft {
  readonly tenant: Tenant
  readonly role: string
  readonly bypassRole: string
  readonly placements: readonly Placement[]
  /** The other keys between isolated tables, by the id of the table that has them. */
  readonly references: ReadonlyMap<string, readonly Parent[]>
  readonly grants: DraftGrants
  readonly membership: LikelyMembership | undefined
  readonly warnings: readonly string[]
}

/** Names are compared in this form, so that `orgId` and `org_id` are alike. */
export function snakeCase(name: string): string {
  return name.replace(/([a-z0-9])([A-Z])/g, '$1_$2').toLowerCase()
}

export function singular(name: string): string {
  return name.replace(/ies$/, 'y').replace(/(ss|ch|sh|x)es$|([^s])s$/, '$1$2')
}

export function holdsPeople({ name }: RelationName): boolean {
  return /(^|_)(users?|accounts?|people|persons?|profiles?|identit(y|ies)|logins?)$/.test(snakeCase(name))
}
