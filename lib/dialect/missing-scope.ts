import type { CompiledQuery } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { displayRelation } from '../base/sql-text.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import type { RelationName } from '../policy/security-state.js'
import { activeTwins } from '../policy/twin-registries.js'
import { type NamedTable, namesInText, tablesInQuery } from './named-tables.js'
import { assertNotMigrator } from './unscopable.js'

function protectedRelation(
  { schema, name }: NamedTable,
  { state, defaultSchema }: CompiledRegistry,
): RelationName | undefined {
  const named = [...state.tables, ...state.views].filter((relation) => relation.name === name)
  const exact = named.find((relation) => relation.schema === (schema ?? defaultSchema))
  // Without a schema, search_path may lead to any of them.
  const candidates = exact ? [exact] : schema === undefined ? named : []
  return candidates.find((relation) => !('enabled' in relation) || relation.enabled)
}

function missing(relation: RelationName, advice: string): RlsError {
  return new RlsError(
    'RLS_CONTEXT_MISSING',
    `This query names ${displayRelation(relation)}, which is protected, and no context is in force. ${advice}`,
  )
}

const ENTER_A_SCOPE =
  'Execute it inside rls.run(context, …), or rls.run(null, …) to be anonymous on purpose. Schema changes belong on dialect.unscoped().'

const SHARE_THE_SCOPE =
  "It runs inside run() or bypass() of another copy of the registry than the one that its dialect was given. A bundler or a hot reload makes such copies by loading the registry's module twice, as Next.js does. Give the registry an id, as in createRls({ id: 'my-app' }), so that its copies share one scope, and restart the server. If they are different registries, give each its own id."

/** For a statement with no scope at all: throws if running it as anonymous would hide a mistake. */
export function assertNeedsNoScope(query: CompiledQuery, registry: CompiledRegistry): void {
  if (registry.role !== undefined) assertNotMigrator(query)
  const twins = activeTwins(registry)

  for (const table of query.query?.kind === 'RawNode' ? [] : tablesInQuery(query.query)) {
    const relation = protectedRelation(table, registry)
    if (!relation) continue
    const inTwin = twins.some((twin) => protectedRelation(relation, twin.registry))
    throw missing(relation, inTwin ? SHARE_THE_SCOPE : ENTER_A_SCOPE)
  }

  // Raw SQL with no scope runs as anonymous. Inside a twin's scope, its caller asked for something else.
  const scoped = twins.filter((twin) => !twin.anonymous)
  for (const table of scoped.length > 0 ? namesInText(query.sql) : []) {
    const relation = protectedRelation(table, registry)
    if (relation && scoped.some((twin) => protectedRelation(relation, twin.registry))) {
      throw missing(relation, SHARE_THE_SCOPE)
    }
  }
}
