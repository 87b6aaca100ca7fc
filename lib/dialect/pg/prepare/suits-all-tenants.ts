import type { Dependencies } from './dependencies.js'

/** A node of EXPLAIN (VERBOSE, FORMAT JSON). */
export interface PlanNode {
  readonly 'Node Type': string
  readonly Schema?: string
  readonly 'Relation Name'?: string
  readonly 'Index Name'?: string
  readonly 'Index Cond'?: string
  readonly Plans?: readonly PlanNode[]
}

/** Reading all of such a table costs no more than one lookup in an index. */
const FEW_PAGES = 4

/** EXPLAIN writes an equality as `(notes.id = $1)`, or as `((notes.code)::text = $1)` for a varchar. */
function isBound(column: string, condition: string): boolean {
  return condition
    .split(`.${column}`)
    .slice(1)
    .some((rest) => /^(\)::[a-z ]+)? = (?!ANY )/.test(rest))
}

function readsFewRows(node: PlanNode, tables: Dependencies['tables']): boolean {
  if (node['Relation Name'] === undefined || node['Node Type'] === 'ModifyTable') return true
  const table = tables.find(({ schema, name }) => schema === node.Schema && name === node['Relation Name'])
  if (!table) return false
  const index = node['Index Name'] ?? ''
  const key = Object.hasOwn(table.keys, index) ? table.keys[index] : undefined
  return (
    table.pages <= FEW_PAGES || (key?.every((column) => isBound(column, node['Index Cond'] ?? '')) ?? false)
  )
}

/**
 * PostgreSQL plans a prepared statement for the tenant that happens to run it, and keeps that plan for all.
 * That is harmless only where no tenant can make it read much: each table is read by a unique key, or is tiny.
 */
export function suitsAllTenants(plan: PlanNode, tables: Dependencies['tables']): boolean {
  return readsFewRows(plan, tables) && (plan.Plans ?? []).every((child) => suitsAllTenants(child, tables))
}
