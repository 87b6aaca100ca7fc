import { quoteRelation } from '../base/sql-text.js'
import {
  compareRelations,
  POLICY_PARTS,
  type PolicyState,
  type RelationName,
  type RoleState,
  type SecurityState,
  type TableState,
  type ViewState,
} from '../policy/security-state.js'
import { diffFunctions, type FunctionDiff } from './diff-functions.js'
import { functionSchemas } from './function-sql.js'
import { type GrantStep, grantSteps } from './grant-steps.js'
import { grantedSchemas, type ObjectUse, objectUses } from './object-grant-sql.js'
import { readerSchemas } from './reader-sql.js'

/** One step on a table or view. `enter` and `leave` are about the registry, not the database. */
export type Step =
  | { readonly kind: 'enter' | 'leave'; readonly as: 'protected' | 'unprotected' | 'view' }
  | { readonly kind: 'row-security' | 'force'; readonly on: boolean }
  | { readonly kind: 'policy'; readonly before?: PolicyState; readonly after?: PolicyState }
  | { readonly kind: 'default'; readonly column: string; readonly expression: string | null }
  | GrantStep

export interface RelationDiff {
  readonly relation: RelationName
  readonly before: TableState | ViewState | undefined
  readonly after: TableState | ViewState | undefined
  /** In the order to run them: access is taken away first and given last. */
  readonly steps: readonly Step[]
}

export interface SchemaUsage {
  readonly schema: string
  readonly role: string
  /** Set if `rls.grant()` names the schema. */
  readonly named?: true
}

export interface StateDiff {
  readonly before: SecurityState
  readonly after: SecurityState
  readonly roles: { readonly added: readonly RoleState[]; readonly removed: readonly RoleState[] }
  readonly schemas: { readonly added: readonly SchemaUsage[]; readonly removed: readonly SchemaUsage[] }
  readonly readers: { readonly added: readonly SchemaUsage[]; readonly removed: readonly SchemaUsage[] }
  readonly objects: { readonly added: readonly ObjectUse[]; readonly removed: readonly ObjectUse[] }
  readonly relations: readonly RelationDiff[]
  readonly functions: readonly FunctionDiff[]
}

export const EMPTY_STATE: SecurityState = { roles: [], tables: [], views: [] }

export function asTable(relation: TableState | ViewState | undefined): TableState | undefined {
  return relation && 'policies' in relation ? relation : undefined
}

function without<T>(items: readonly T[], others: readonly T[], key: (item: T) => string): T[] {
  const known = new Set(others.map(key))
  return items.filter((item) => !known.has(key(item)))
}

function difference<T>(before: T[], after: T[], key: (item: T) => string): { added: T[]; removed: T[] } {
  return { added: without(after, before, key), removed: without(before, after, key) }
}

function schemaUsage(state: SecurityState): SchemaUsage[] {
  const pairs = [...state.tables, ...state.views].flatMap(({ schema, grants }) =>
    grants.map(({ role }) => ({ schema, role })),
  )
  pairs.push(...readerSchemas(state), ...grantedSchemas(state), ...functionSchemas(state))
  return [...new Map(pairs.map((pair) => [usageKey(pair), pair])).values()]
}

function usageKey({ schema, role }: SchemaUsage): string {
  return JSON.stringify([schema, role])
}

/** Expressions are compared as text, because normalising them without a server could hide a change. */
function policyKey(policy: PolicyState): string {
  return JSON.stringify([policy.name, ...POLICY_PARTS.map((part) => policy[part])])
}

function policySteps(before: readonly PolicyState[], after: readonly PolicyState[]): Step[] {
  const { added, removed } = difference([...before], [...after], policyKey)
  const replaced = new Map(removed.map((policy) => [policy.name, policy]))
  const dropped = without(removed, added, ({ name }) => name)
  const drop = (kind: PolicyState['kind']): Step[] =>
    dropped.filter((policy) => policy.kind === kind).map((policy) => ({ kind: 'policy', before: policy }))
  const create = (kind: PolicyState['kind']): Step[] =>
    added
      .filter((policy) => policy.kind === kind)
      .map((policy) => ({ kind: 'policy', before: replaced.get(policy.name), after: policy }))
  return [...drop('permissive'), ...create('restrictive'), ...drop('restrictive'), ...create('permissive')]
}

function defaultSteps(before: TableState['defaults'], after: TableState['defaults']): Step[] {
  const dropped = without(before, after, ({ column }) => column).map(({ column }) => ({
    column,
    expression: null,
  }))
  const set = without(after, before, ({ column, expression }) => JSON.stringify([column, expression]))
  return [...dropped, ...set].map((step) => ({ kind: 'default', ...step }))
}

function sortOf(relation: TableState | ViewState): 'protected' | 'unprotected' | 'view' {
  const table = asTable(relation)
  return table ? (table.enabled ? 'protected' : 'unprotected') : 'view'
}

function relationSteps(before: RelationDiff['before'], after: RelationDiff['after']): Step[] {
  const [was, is] = [asTable(before), asTable(after)]
  const stays = before !== undefined && after !== undefined && !was === !is
  const flags = (on: boolean): Step[] => [
    ...(was && is && was.enabled !== on && is.enabled === on ? [{ kind: 'row-security', on } as const] : []),
    ...(was && is && was.forced !== on && is.forced === on ? [{ kind: 'force', on } as const] : []),
  ]
  const { revokes, grants } = grantSteps(before?.grants ?? [], after?.grants ?? [])
  return [
    ...revokes,
    ...(after && !stays ? [{ kind: 'enter', as: sortOf(after) } as const] : []),
    ...flags(true),
    ...policySteps(was?.policies ?? [], is?.policies ?? []),
    ...defaultSteps(was?.defaults ?? [], is?.defaults ?? []),
    ...flags(false),
    ...(before && !stays ? [{ kind: 'leave', as: sortOf(before) } as const] : []),
    ...grants,
  ]
}

function byRelation({ tables, views }: SecurityState): Map<string, TableState | ViewState> {
  return new Map([...tables, ...views].map((relation) => [quoteRelation(relation), relation]))
}

/** What has to happen for one state to become another. */
export function diffStates(before: SecurityState, after: SecurityState): StateDiff {
  const [was, is] = [byRelation(before), byRelation(after)]
  const relations = [...new Map([...was, ...is])]
    .map(([key, { schema, name }]) => ({
      relation: { schema, name },
      before: was.get(key),
      after: is.get(key),
      steps: relationSteps(was.get(key), is.get(key)),
    }))
    .filter(({ steps }) => steps.length > 0)
    .sort((a, b) => compareRelations(a.relation, b.relation))
  return {
    before,
    after,
    roles: difference(
      [...before.roles],
      [...after.roles],
      ({ name, bypass, everyRow }) => `${bypass} ${everyRow} ${name}`,
    ),
    schemas: difference(schemaUsage(before), schemaUsage(after), usageKey),
    readers: difference(readerSchemas(before), readerSchemas(after), usageKey),
    objects: difference(objectUses(before), objectUses(after), (use) => JSON.stringify(use)),
    relations,
    functions: diffFunctions(before, after),
  }
}
