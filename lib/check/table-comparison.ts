import type { Catalog, Relation } from '../catalog/catalog.js'
import type { ExpressionPair, Verdict } from '../catalog/compare-expressions.js'
import type { TableState } from '../policy/security-state.js'

/** All that `check` reads of a database. */
export const CHECKED_PARTS = [
  'roles',
  'memberships',
  'columns',
  'policies',
  'routines',
  'sequences',
  'defaultGrants',
  'foreignKeys',
  'derivedForeignKeys',
] as const

export type CheckedCatalog = Catalog<(typeof CHECKED_PARTS)[number]>
export type CheckedRelation = Relation<(typeof CHECKED_PARTS)[number]>

/** Whether a declared expression is the live one. */
export type Judge = (use: ExpressionPair['use'], declared: string | null, live: string | null) => Verdict

/** A declared table and the table of that name in the database. */
export interface TableComparison {
  readonly declared: TableState
  readonly live: CheckedRelation
  readonly judge: Judge
}
