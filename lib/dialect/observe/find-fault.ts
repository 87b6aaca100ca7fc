import { displayRelation } from '../../base/sql-text.js'
import { sqlTokens } from '../../base/sql-tokens.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import type { Command, TableState, ViewState } from '../../policy/security-state.js'
import type { Scope } from '../scope.js'
import { statementKinds } from '../statement-kind.js'
import type { Observation } from './observation.js'
import { statementUses, type TableUse } from './table-uses.js'

export type Fault = Pick<Observation, 'reason' | 'tables'>

/** These need an owner's rights, which the registry gives to no role. */
const OWNERS_WORK =
  /^(alter|analyze|cluster|comment|create|drop|grant|refresh|reindex|revoke|truncate|vacuum)$/

/** The calls of health checks and the like, and the keywords that look like calls there. They read no table. */
const READS_NO_TABLE =
  /^(pg_.*|current_.*|now|version|set_config|nextval|gen_random_uuid|count|cast|coalesce|extract|select|values|in|any|and|or|not|exists|as|from|where)$/

function isSystems({ schema, name }: TableUse): boolean {
  return schema === 'information_schema' || (schema ?? name).startsWith('pg_')
}

function declaration(
  { schema, name }: TableUse,
  { state, defaultSchema }: CompiledRegistry,
): TableState | ViewState | undefined {
  const named = [...state.tables, ...state.views].filter((relation) => relation.name === name)
  // Without a schema, search_path may lead to any of them.
  return (
    named.find((relation) => relation.schema === (schema ?? defaultSchema)) ??
    (schema === undefined ? named[0] : undefined)
  )
}

function isGranted(use: TableUse, command: Command, relation: TableState | ViewState, role: string): boolean {
  const grant = relation.grants.find((candidate) => candidate.role === role)
  if (grant?.privileges.includes(command)) return true
  const columns = command === 'delete' ? undefined : grant?.columns?.[command]
  if (!columns || command === 'delete') return false
  return command === 'select' ? !use.star : use.written[command].every((column) => columns.includes(column))
}

/** With no permissive policy for a command, it fails or finds no row. */
function isOpen(command: Command, relation: TableState | ViewState, { bypass, registry }: Scope): boolean {
  if (bypass || !('enabled' in relation) || !relation.enabled) return true
  return relation.policies.some(
    ({ kind, command: covered, roles }) =>
      kind === 'permissive' &&
      (covered === 'all' || covered === command) &&
      roles.some((role) => role !== registry.bypassRole && !registry.readers.includes(role)),
  )
}

function isRefused(use: TableUse, scope: Scope): boolean {
  const { registry, role } = scope
  const relation = declaration(use, registry)
  // Grants that the registry does not make are unknown to it.
  const grantee = registry.grants ? role : undefined
  if (!relation) return grantee !== undefined
  const commands = use.star ? [...use.commands, 'select' as const] : [...use.commands]
  return commands.some(
    (command) =>
      !isOpen(command, relation, scope) ||
      (grantee !== undefined && !isGranted(use, command, relation, grantee)),
  )
}

function isProtected(relation: TableState | ViewState | undefined): boolean {
  return relation !== undefined && (!('enabled' in relation) || relation.enabled)
}

function firstWords(sql: string): string[] {
  const words: string[] = []
  for (const { kind, text } of sqlTokens(sql)) if (kind !== 'comment' && words.push(text) === 2) break
  return words
}

/** What enforcement would hold against a statement, judged by its text and the registry alone. */
export function findFault(sql: string, scope: Scope): Fault | undefined {
  const { registry } = scope
  const { tables, calls } = statementUses(sql)
  const uses = tables.filter((use) => !isSystems(use))
  const fault = (reason: Fault['reason'], faulty: readonly TableUse[]): Fault => {
    const names = faulty.map((use) =>
      displayRelation(
        declaration(use, registry) ?? { schema: use.schema ?? registry.defaultSchema, name: use.name },
      ),
    )
    return { reason, tables: [...new Set(names)] }
  }

  const [first = '', second = ''] = firstWords(sql)
  const temporary = first === 'create' && /^temp(orary)?$/.test(second)
  if (OWNERS_WORK.test(first) && !temporary && scope.role !== undefined) return fault('not-granted', [])
  if (scope.missing) {
    const hidden = uses.filter((use) => isProtected(declaration(use, registry)))
    if (hidden.length > 0) return fault('no-context', hidden)
    // What a function or a procedure reads cannot be seen from here.
    const opaque = first === 'do' || calls.some((name) => !READS_NO_TABLE.test(name))
    if (tables.length === 0 && opaque && !temporary) return fault('no-context', [])
  }
  const refused = temporary ? [] : uses.filter((use) => isRefused(use, scope))
  return refused.length > 0 || statementKinds(sql).length > 1 ? fault('not-granted', refused) : undefined
}
