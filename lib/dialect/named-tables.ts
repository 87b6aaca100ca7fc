import type { OperationNode, TableNode, WithNode } from 'kysely'
import { type SqlToken, sqlTokens } from '../base/sql-tokens.js'

/** A table's name as a statement spells it. */
export interface NamedTable {
  readonly schema: string | undefined
  readonly name: string
}

// A reference may name an alias, and a value holds the user's data, not nodes.
const NAMES_NO_TABLE = new Set(['ReferenceNode', 'ValueNode', 'PrimitiveValueListNode'])

/** Where a table stands for something in FROM, by its alias if it has one: `json_agg(t)`, `for update of t`. */
const REFERS_TO_FROM: ReadonlyMap<unknown, string> = new Map([
  ['AggregateFunctionNode', 'aggregated'],
  ['FunctionNode', 'arguments'],
  ['SelectModifierNode', 'of'],
])

/** What a statement writes to. PostgreSQL never takes that name for a common table expression. */
const TARGET: ReadonlyMap<unknown, string> = new Map([
  ['InsertQueryNode', 'into'],
  ['UpdateQueryNode', 'table'],
  ['DeleteQueryNode', 'from'],
  ['MergeQueryNode', 'into'],
])

/** The common table expressions that a part of a query can see, and the nodes already read with them. */
interface Sight {
  readonly names: ReadonlySet<unknown>
  readonly visited: Set<object>
}

function including(sight: Sight, names: readonly unknown[]): Sight {
  if (names.every((name) => sight.names.has(name))) return sight
  return { names: new Set([...sight.names, ...names]), visited: new Set() }
}

function isTable(node: unknown): node is TableNode {
  return (node as OperationNode | undefined)?.kind === 'TableNode'
}

/** Plugins build nodes too, and Kysely's own `withSchema` has made tables with no identifier. */
function nameOf(node: TableNode | undefined): NamedTable | undefined {
  const name = node?.table?.identifier?.name
  return typeof name === 'string' ? { schema: node?.table.schema?.name, name } : undefined
}

/** The tables that a built query names. It does not recurse, so no query is too deep for it. */
export function* tablesInQuery(query: unknown): Generator<NamedTable> {
  const outermost: Sight = { names: new Set(), visited: new Set() }
  const pending: [unknown, Sight][] = [[query, outermost]]
  // The loop also reaches what it appends.
  for (const [node, outer] of pending) {
    if (typeof node !== 'object' || node === null || outer.visited.has(node)) continue
    outer.visited.add(node)
    const { kind, with: withNode } = node as { kind?: string; with?: WithNode }
    if (NAMES_NO_TABLE.has(kind ?? '')) continue
    if (isTable(node)) {
      const table = nameOf(node)
      if (table && (table.schema !== undefined || !outer.names.has(table.name))) yield table
      continue
    }

    // Each expression sees those before it. Under RECURSIVE it sees them all, itself included.
    const expressions = Array.isArray(withNode?.expressions) ? withNode.expressions : []
    const names = expressions.map((common) => nameOf(common?.name?.table)?.name)
    let sight = withNode?.recursive ? including(outer, names) : outer
    for (const [at, common] of expressions.entries()) {
      pending.push([common?.expression, sight])
      sight = including(sight, [names[at]])
    }

    for (const [key, child] of Object.entries(node)) {
      if (key === 'with') continue
      if (key === TARGET.get(kind)) pending.push([child, outermost])
      else if (key === REFERS_TO_FROM.get(kind))
        pending.push([[child].flat().filter((n) => !isTable(n)), sight])
      else pending.push([child, sight])
    }
  }
}

/** Every name in a statement's text, since any of them may be a table's. */
export function* namesInText(sql: string): Generator<NamedTable> {
  let previous: SqlToken | undefined
  let schema: string | undefined
  for (const token of sqlTokens(sql)) {
    if (token.kind === 'comment') continue
    if (token.kind === 'word' || token.kind === 'name') yield { schema, name: token.text }
    schema = token.kind === 'symbol' && token.text === '.' ? previous?.text : undefined
    previous = token
  }
}
