import type { CatalogTable } from '../catalog/catalog.js'
import type { ExpressionPair, Verdict } from '../catalog/compare-expressions.js'
import type { TableState } from '../policy/security-state.js'

/** Whether a declared expression is the live one. */
export type Judge = (use: ExpressionPair['use'], declared: string | null, live: string | null) => Verdict

/** A declared table and its namesake in the database. */
export interface TableComparison {
  readonly declared: TableState
  readonly live: CatalogTable
  readonly judge: Judge
}
