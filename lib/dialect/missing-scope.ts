import type { CompiledQuery, OperationNode, TableNode, WithNode } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { displayRelation } from '../base/sql-text.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import type { RelationName } from '../policy/security-state.js'
import { assertNotMigrator } from './unscopable.js'

// A reference may name an alias, and a value holds the user's data, not nodes.
const NAMES_NO_TABLE = new Set(['ReferenceNode', 'ValueNode', 'PrimitiveValueListNode'])

function* tablesIn(node: unknown, commonTables: readonly string[]): Generator<TableNode['table']> {
  if (typeof node !== 'object' || node === null || NAMES_NO_TABLE.has((node as OperationNode).kind)) return
  if ((node as OperationNode).kind === 'TableNode') {
    const { table } = node as TableNode
    if (table.schema || !commonTables.includes(table.identifier.name)) yield table
    return
  }
  const { with: withNode, ...children } = node as { with?: WithNode }
  const visible = [...commonTables]
  for (const { name, expression } of withNode?.expressions ?? []) {
    const own = name.table.table.identifier.name
    yield* tablesIn(expression, withNode?.recursive ? [...visible, own] : visible)
    visible.push(own)
  }
  for (const child of Object.values(children)) yield* tablesIn(child, visible)
}

function protectedRelation(
  { schema, identifier }: TableNode['table'],
  { state, defaultSchema }: CompiledRegistry,
): RelationName | undefined {
  const named = [...state.tables, ...state.views].filter(({ name }) => name === identifier.name)
  const exact = named.find((relation) => relation.schema === (schema?.name ?? defaultSchema))
  // Without a schema, search_path may lead to any of them.
  const candidates = exact ? [exact] : schema ? [] : named
  return candidates.find((relation) => !('enabled' in relation) || relation.enabled)
}

/** For a statement with no scope at all: throws if running it as anonymous would hide a mistake. */
export function assertNeedsNoScope(query: CompiledQuery, registry: CompiledRegistry): void {
  if (registry.role !== undefined) assertNotMigrator(query)
  if (query.query.kind === 'RawNode') return
  for (const table of tablesIn(query.query, [])) {
    const relation = protectedRelation(table, registry)
    if (!relation) continue
    throw new RlsError(
      'RLS_CONTEXT_MISSING',
      `This query names ${displayRelation(relation)}, which is protected, and no context is in force. Execute it inside rls.run(context, …), or rls.run(null, …) to be anonymous on purpose. Schema changes belong on dialect.unscoped().`,
    )
  }
}
