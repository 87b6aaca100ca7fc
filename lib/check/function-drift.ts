import { RoleGraph } from '../analysis/access/role-graph.js'
import { qualifiedColumns, settingsText } from '../analysis/expression/routine-text.js'
import { sqlName } from '../base/portable-sql.js'
import { displayName, displayNames, displayRelation, quoteRelation } from '../base/sql-text.js'
import type { Routine } from '../catalog/catalog.js'
import {
  createFunctionSql,
  displayFunction,
  executeSql,
  functionSql,
  newFunctionGrantsSql,
  searchPathSql,
} from '../ddl/function-sql.js'
import { createPolicySql, dropPolicySql } from '../ddl/statement-sql.js'
import { calleesFirst, policyCalls } from '../policy/calls-function.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import type { FunctionState, RelationName, TableState } from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import type { CheckedCatalog, CheckedRelation } from './table-comparison.js'

const PARTS = [
  'arguments',
  'result',
  'language',
  'volatility',
  'security',
  'strictness',
  'settings',
  'body',
] as const

type Parts = Record<(typeof PARTS)[number], string>

interface Comparison {
  readonly declared: FunctionState
  readonly live: Routine
  /** The declared tables, with their policies as the database spells them. */
  readonly tables: readonly TableState[]
  readonly find: (table: RelationName) => CheckedRelation | undefined
}

/** A checkout may have changed the line endings of the migration. */
function bodyText(body: string): string {
  return body.replace(/\r\n?/g, '\n').trim()
}

function declaredParts({ declared, find }: Comparison): Parts {
  const { lists } = declared
  const listed = lists && find(lists)?.columns.find(({ name }) => name === lists.column)
  return {
    arguments: '',
    result: `returns ${listed ? `setof ${listed.type}` : declared.returns}`,
    language: `language ${lists ? 'plpgsql' : 'sql'}`,
    volatility: declared.volatile ? 'volatile' : 'stable',
    security: `security ${declared.definer ? 'definer' : 'invoker'}`,
    strictness: 'called on null input',
    settings: settingsText([
      `search_path=${searchPathSql(declared)}`,
      ...(lists ? ['row_security=off'] : []),
    ]),
    body: bodyText(declared.body),
  }
}

function liveParts(live: Routine): Parts {
  return {
    arguments: live.defaults > 0 || live.parameters.some(Boolean) ? 'arguments with names or defaults' : '',
    result: `returns ${live.returnsSet ? 'setof ' : ''}${live.returns}`,
    language: `language ${live.language}`,
    volatility: live.immutable ? 'immutable' : live.volatile ? 'volatile' : 'stable',
    security: `security ${live.definer ? 'definer' : 'invoker'}`,
    strictness: live.strict ? 'strict' : 'called on null input',
    settings: settingsText(live.settings),
    body: bodyText(live.body),
  }
}

function creation(declared: FunctionState): string[] {
  return [createFunctionSql(declared, false), ...newFunctionGrantsSql([declared], declared.roles)]
}

/** A function's arguments and result cannot be changed in place, and it cannot be dropped while a policy calls it. */
function recreation({ declared, tables, find }: Comparison): string[] {
  const callers = tables.flatMap((table) =>
    table.policies
      .filter(
        (policy) =>
          policyCalls(policy, declared) && find(table)?.policies.some(({ name }) => name === policy.name),
      )
      .map((policy) => ({ table, policy })),
  )
  return [
    ...callers.map(({ table, policy }) => dropPolicySql(table, policy.name)),
    `drop function ${functionSql(declared)}`,
    ...creation(declared),
    ...callers.map(({ table, policy }) => createPolicySql(table, policy)),
  ]
}

function definitionDrift(comparison: Comparison): Drift[] {
  const [wanted, actual] = [declaredParts(comparison), liveParts(comparison.live)]
  const parts = PARTS.filter((part) => wanted[part] !== actual[part])
  if (parts.length === 0) return []
  const describe = (side: Parts): string | null =>
    parts
      .map((part) => side[part])
      .join('\n')
      .trim() || null
  return [
    drift('function-differs', {
      object: displayFunction(comparison.declared),
      summary: `The function differs in ${parts.join(', ')}.`,
      declared: describe(wanted),
      actual: describe(actual),
      widens:
        parts.some((part) => part !== 'result') && 'The function in the database may be the stricter one.',
      statements:
        parts.includes('result') || parts.includes('arguments')
          ? recreation(comparison)
          : [createFunctionSql(comparison.declared, true)],
    }),
  ]
}

/** PostgreSQL follows a renamed column into policies, but a function's body is only text. */
function columnDrift({ declared, find }: Comparison): Drift[] {
  const missing = qualifiedColumns(declared.body)
    .filter(({ table, column }) => find(table)?.columns.every(({ name }) => name !== column))
    .map(({ table, column }) => `${displayRelation(table)}.${displayName(column)}`)
  if (missing.length === 0) return []
  return [
    drift('function-differs', {
      object: displayFunction(declared),
      summary: 'The function reads a column that does not exist, so every call fails.',
      declared: [...new Set(missing)].join(', '),
      actual: null,
      advice:
        'If the column was renamed or dropped, change the registry to match, and run `kysely-rls generate`.',
    }),
  ]
}

function executeDrift({ declared, live }: Comparison, catalog: CheckedCatalog): Drift[] {
  const object = displayFunction(declared)
  const holders = new Set(live.grants.map(({ role }) => role))
  const exists = (role: string): boolean =>
    role === 'public' || catalog.roles.some(({ name }) => name === role)
  const lacking = declared.roles.filter((role) => !holders.has(role) && exists(role))
  const found: Drift[] = []
  if (lacking.length > 0) {
    found.push(
      drift('grant-missing', {
        object,
        summary: `${displayNames(lacking)} may not call the function.`,
        declared: 'execute',
        actual: null,
        widens: true,
        statements: [executeSql([declared], lacking, true)],
      }),
    )
  }
  if (holders.has('public') && !declared.roles.includes('public')) {
    found.push(
      drift('grant-extra', {
        severity: declared.definer ? 'error' : 'warning',
        object,
        summary: `PUBLIC may call the function${declared.definer ? ', which runs as its owner' : ''}.`,
        declared: null,
        actual: 'execute',
        statements: [executeSql([declared], ['public'], false)],
      }),
    )
  }
  return found
}

/** The app's role must not be able to replace a function, and a membership's has to read its table whole. */
function ownerDrift(
  { declared, live, find }: Comparison,
  role: string | undefined,
  catalog: CheckedCatalog,
): Drift[] {
  const table = declared.lists && find(declared.lists)
  const owner = new RoleGraph(catalog).identity(live.owner)
  const bound = table && !owner.bypasses && !owner.holds.has(table.owner)
  if (!bound && live.owner !== role) return []
  const right = table?.owner ?? catalog.server.user
  return [
    drift('function-differs', {
      object: displayFunction(declared),
      summary: bound
        ? "The function's owner is bound by the policies of the membership's table, so every call fails."
        : "The app's role owns the function, and so may replace it.",
      declared: `owner ${displayName(right)}`,
      actual: `owner ${displayName(live.owner)}`,
      widens: declared.definer,
      // The old owner's own right to execute goes with the function.
      statements: [
        `alter function ${functionSql(declared)} owner to ${sqlName(right)}`,
        executeSql([declared], declared.roles, true),
      ],
    }),
  ]
}

/** The registry's functions against the database's. Their fixes have to run before those of the policies. */
export function functionDrift(
  registry: CompiledRegistry,
  tables: readonly TableState[],
  catalog: CheckedCatalog,
): Drift[] {
  const { functions = [] } = registry.state
  if (functions.length === 0) return []
  const routines = new Map(catalog.routines.map((routine) => [functionSql(routine), routine]))
  const relations = new Map(catalog.relations.map((relation) => [quoteRelation(relation), relation]))
  const find = (table: RelationName): CheckedRelation | undefined => relations.get(quoteRelation(table))
  return calleesFirst(functions).flatMap((declared) => {
    const live = routines.get(functionSql(declared))
    if (live) {
      const comparison = { declared, live, tables, find }
      return [
        ...definitionDrift(comparison),
        ...columnDrift(comparison),
        ...ownerDrift(comparison, registry.role, catalog),
        ...executeDrift(comparison, catalog),
      ]
    }
    return drift('function-missing', {
      object: displayFunction(declared),
      summary: 'The function does not exist.',
      declared: bodyText(declared.body),
      actual: null,
      ...(declared.lists && !find(declared.lists)
        ? { advice: 'Run the pending migrations.' }
        : { widens: declared.definer, statements: creation(declared) }),
    })
  })
}
