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

/** Four pages. Reading all of such a table costs no more than one lookup in an index. */
const TINY_BYTES = 32_768

/** EXPLAIN writes an equality as `(notes.id = $1)`, or as `((notes.code)::text = $1)` for a varchar. */
function isBound(column: string, condition: string): boolean {
  return condition
    .split(`.${column}`)
    .slice(1)
    .some((rest) => /^(\)::[a-z ]+)? = (?!ANY )/.test(rest))
}

function* scans(node: PlanNode): Generator<PlanNode> {
  if (node['Relation Name'] !== undefined && node['Node Type'] !== 'ModifyTable') yield node
  for (const child of node.Plans ?? []) yield* scans(child)
}

/**
 * PostgreSQL plans a prepared statement for the tenant that happens to run it, and keeps that plan for all.
 * That is harmless only where no tenant can make it read much: each table is read by a unique key, or is tiny.
 *
 * Gives the SQL conditions under which the plan stays harmless, or undefined if it is not.
 */
export function planConditions(plan: PlanNode, tables: Dependencies['tables']): string[] | undefined {
  const conditions = new Set<string>()
  for (const scan of scans(plan)) {
    const table = tables.find(({ schema, name }) => schema === scan.Schema && name === scan['Relation Name'])
    if (!table) return undefined
    const index = scan['Index Name'] ?? ''
    const key = Object.hasOwn(table.keys, index) ? table.keys[index] : undefined
    if (key?.every((column) => isBound(column, scan['Index Cond'] ?? ''))) continue
    if (table.bytes > TINY_BYTES) return undefined
    conditions.add(`pg_catalog.pg_relation_size(${table.oid}::pg_catalog.oid) <= ${TINY_BYTES}`)
  }
  return [...conditions].sort()
}
