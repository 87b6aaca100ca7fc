import { checkKeys, isRecord, type Report } from '../base/invalid-argument.js'
import { portableExpression } from '../base/portable-sql.js'
import { nameProblem, quoteIdentifier, quoteRelation } from '../base/sql-text.js'
import type { ContextField } from '../context/context-field.js'
import { isStorable } from '../context/scalar-rules.js'
import { readSettingSql } from './context-sql.js'
import type { DeclaredMembership } from './declarations.js'
import { compileClause } from './expand-policy.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import { generatedName } from './generated-name.js'
import { inlineValue } from './inline-value.js'
import { readScalarField } from './option-checks.js'
import type { FunctionState, PolicyState, RelationName } from './security-state.js'
import { commandPolicy } from './tenant-boundary.js'

export type Rank = string | number

/** One `rls.membership()`, with PostgreSQL's names. */
export interface CompiledMembership {
  readonly table: RelationName
  readonly tenant: string
  readonly user: string
  readonly field: ContextField
  /** Lowest first. A row with any other rank is no membership. */
  readonly rank?: { readonly column: string; readonly order: readonly Rank[] }
  /** Which rows count, as SQL. */
  readonly where?: string
  readonly managedBy?: Rank
  /** For each rank, the function that lists the caller's tenants at that rank or higher. Without ranks there is one. */
  readonly functions: readonly RelationName[]
}

/** Each rank has a function, and a term in the policies of the membership's table. */
const MAX_RANKS = 32
const WRITES = ['insert', 'update', 'delete'] as const

/** The lowest rank is every member's, so its function names none. */
export function tenantsFunction(table: RelationName, order: readonly Rank[], place: number): RelationName {
  const subject = `${table.name}_tenants${place === 0 ? '' : `_${order[place]}`}`
  return { schema: table.schema, name: generatedName('rls_', subject) }
}

/** PostgreSQL builds this array once for the statement and can search an index with it, unlike `in` or `exists`. */
export function tenantsSql(lister: RelationName): string {
  return `any(array(select ${quoteRelation(lister)}()))`
}

/** Whether the caller belongs to `tenant`, at the rank that has this place in the order or a higher one. */
export function belongsSql(tenant: string, { functions }: CompiledMembership, place = 0): string {
  return `${tenant} = ${tenantsSql(functions[place] as RelationName)}`
}

function orderProblem(order: unknown): string | undefined {
  const isRank = (rank: unknown): boolean =>
    typeof rank === 'string' ? isStorable(rank) : Number.isSafeInteger(rank)
  if (!Array.isArray(order) || order.length === 0 || !order.every(isRank))
    return 'must list the ranks from the lowest to the highest, as strings or integers'
  if (order.length > MAX_RANKS) return `has more than ${MAX_RANKS} ranks`
  return new Set(order.map(String)).size < order.length ? 'names a rank twice' : undefined
}

/** Why `rank` cannot be asked for, if it cannot. */
export function rankProblem(rank: unknown, order: readonly Rank[] | undefined): string | undefined {
  if (!order) return `names the rank ${JSON.stringify(rank)}, and the membership has no \`rank\``
  return order.includes(rank as Rank)
    ? undefined
    : `names the rank ${JSON.stringify(rank)}, which is not one of ${order.join(', ')}`
}

/** Undefined after a problem. */
export function compileMembership(
  table: RelationName,
  { relation, options }: DeclaredMembership,
  { compiler, fields }: { readonly compiler: ExpressionCompiler; readonly fields: readonly ContextField[] },
  report: Report,
): CompiledMembership | undefined {
  let valid = true
  const about: Report = (problem) => {
    valid = false
    report(`membership(): ${problem}`)
  }
  const column = (option: string, name: string): string => {
    const problem = nameProblem(name)
    if (problem) about(`\`${option}\` ${problem}`)
    return problem ? '' : compiler.column(relation, name)
  }
  checkKeys(options, ['tenant', 'user', 'field', 'rank', 'where', 'managedBy'], about)
  const [tenant, user] = [column('tenant', options.tenant), column('user', options.user)]
  if (tenant && tenant === user) about('`tenant` and `user` must be different columns')
  const field = readScalarField('`field`', options.field, fields, about)
  const where = compileClause('where', options.where, (e) => compiler.expression(relation, e), about)

  let rank: CompiledMembership['rank']
  if (isRecord(options.rank)) {
    checkKeys(options.rank, ['column', 'order'], about)
    const problem = orderProblem(options.rank.order)
    if (problem) about(`\`rank.order\` ${problem}`)
    rank = {
      column: column('rank.column', options.rank.column),
      order: problem ? [] : [...options.rank.order],
    }
  } else if (options.rank !== undefined) about('`rank` must be { column, order }')
  const { managedBy } = options
  const problem = valid && managedBy !== undefined && rankProblem(managedBy, rank?.order)
  if (problem) about(`\`managedBy\` ${problem}`)
  if (!valid || !field) return undefined

  const order = rank?.order ?? ['']
  return {
    table,
    tenant,
    user,
    field,
    ...(rank && { rank }),
    ...(where !== null && { where }),
    ...(managedBy !== undefined && { managedBy }),
    functions: order.map((_, place) => tenantsFunction(table, order, place)),
  }
}

/**
 * The functions run as the table's owner, whom its policies do not bind, so they never recurse. They are
 * PL/pgSQL because before PostgreSQL 18 an SQL function is planned again for each statement.
 */
export function membershipFunctions(membership: CompiledMembership): Omit<FunctionState, 'roles'>[] {
  const { table, tenant, user, field, rank, where } = membership
  const column = (name: string): string => `${quoteRelation(table)}.${quoteIdentifier(name)}`
  return membership.functions.map((name, place) => {
    const conditions = [
      `${column(user)} = ${readSettingSql(field)}`,
      ...(rank ? [`${column(rank.column)} in (${rank.order.slice(place).map(inlineValue).join(', ')})`] : []),
      ...(where === undefined ? [] : [`(${where})`]),
    ]
    const query = `select ${column(tenant)} from ${quoteRelation(table)}\n  where ${conditions.join('\n    and ')}`
    return {
      ...name,
      signature: '',
      returns: `setof ${column(tenant)}%type`,
      volatile: false,
      definer: true,
      searchPath: [],
      body: portableExpression(`begin\n  return query ${query};\nend`),
      lists: { ...table, column: tenant },
    }
  })
}

/**
 * Who writes the membership's table. The limit on ranks is restrictive, so that it also binds a permissive
 * policy of the user's, such as one that lets members edit their own row.
 */
export function membershipPolicies(
  membership: CompiledMembership,
  declared: readonly PolicyState[],
): PolicyState[] {
  const { rank, managedBy } = membership
  if (!rank) return []
  const belongs = (place: number): string => belongsSql(quoteIdentifier(membership.tenant), membership, place)
  const managing = (managedBy === undefined ? [] : WRITES).map((command) =>
    commandPolicy(
      `rls_manage_${command}`,
      'permissive',
      command,
      belongs(rank.order.indexOf(managedBy as Rank)),
    ),
  )
  const withinRank = rank.order
    .map((value, place) => `(${quoteIdentifier(rank.column)} = ${inlineValue(value)} and ${belongs(place)})`)
    .join(' or ')
  const written = WRITES.filter((write) =>
    [...managing, ...declared].some(
      ({ kind, command }) => kind === 'permissive' && (command === write || command === 'all'),
    ),
  )
  return [
    ...managing,
    ...written.map((command) => commandPolicy(`rls_rank_${command}`, 'restrictive', command, withinRank)),
  ]
}
