import type { BareRelation, Catalog, Relation, Routine, Schema, Sequence } from '../../catalog/catalog.js'
import type { Command } from '../../policy/security-state.js'

/** What it takes to find needs. The catalog must be read with qualified names. */
export const NEED_PARTS = [
  'roles',
  'memberships',
  'routines',
  'sequences',
  'columns',
  'generations',
  'checks',
  'policies',
  'indexes',
  'triggers',
  'query',
] as const

export type NeedCatalog = Catalog<(typeof NEED_PARTS)[number]>
export type NeedRelation = Relation<(typeof NEED_PARTS)[number]>

export type Lack =
  /** `columns` is empty where the role has the privilege on no column at all. */
  | {
      readonly kind: 'table'
      readonly object: BareRelation
      readonly command: Command
      readonly columns: readonly string[]
    }
  /** The table has row-level security, and no policy lets the role insert. */
  | { readonly kind: 'policy'; readonly object: BareRelation }
  | { readonly kind: 'function'; readonly object: Routine }
  | { readonly kind: 'sequence'; readonly object: Sequence }
  | { readonly kind: 'schema'; readonly object: Schema }
  /** Without usage on this schema, PostgreSQL passes over a type's own operators and gives no error. */
  | { readonly kind: 'operators'; readonly object: Schema }

/** Something that a statement depends on, and that a role lacks. */
export type Need = Lack & {
  /** The statement's role, or the owner of a view or of a `security definer` function on the way. */
  readonly role: string
  /** False if only some statements get that far, as behind an IF. */
  readonly certain: boolean
  /** How the statement comes to it, such as `trigger log of public.notes` and `function public.log()`. */
  readonly path: readonly string[]
}
