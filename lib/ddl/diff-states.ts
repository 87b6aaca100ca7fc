import { quoteRelation } from '../base/sql-text.js'
import {
  type Command,
  compareRelations,
  type GrantState,
  POLICY_PARTS,
  type PolicyState,
  type RelationName,
  type RoleState,
  type SecurityState,
  type TableState,
  type ViewState,
} from '../policy/security-state.js'

/** One step on a table or view. `enter` and `leave` are about the registry, not the database. */
export type Step =
  | { readonly kind: 'enter' | 'leave'; readonly as: 'protected' | 'unprotected' | 'view' }
  | { readonly kind: 'row-security' | 'force'; readonly on: boolean }
  | { readonly kind: 'policy'; readonly before?: PolicyState; readonly after?: PolicyState }
  | { readonly kind: 'default'; readonly column: string; readonly expression: string | null }
  | { readonly kind: 'grant' | 'revoke'; readonly role: string; readonly privileges: readonly Command[] }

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
}

export interface StateDiff {
  readonly roles: { readonly added: readonly RoleState[]; readonly removed: readonly RoleState[] }
  readonly schemas: { readonly added: readonly SchemaUsage[]; readonly removed: readonly SchemaUsage[] }
  readonly relations: readonly RelationDiff[]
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

function schemaUsage({ tables, views }: SecurityState): SchemaUsage[] {
  const pairs = [...tables, ...views].flatMap(({ schema, grants }) =>
    grants.map(({ role }) => ({ schema, role })),
  )
  return [...new Map(pairs.map((pair) => [JSON.stringify(pair), pair])).values()]
}

function onlyIn(
  kind: 'grant' | 'revoke',
  grants: readonly GrantState[],
  others: readonly GrantState[],
): Step[] {
  return grants.flatMap(({ role, privileges: all }) => {
    const kept = others.find((other) => other.role === role)?.privileges ?? []
    const privileges = all.filter((privilege) => !kept.includes(privilege))
    return privileges.length > 0 ? [{ kind, role, privileges }] : []
  })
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
  return [
    ...onlyIn('revoke', before?.grants ?? [], after?.grants ?? []),
    ...(after && !stays ? [{ kind: 'enter', as: sortOf(after) } as const] : []),
    ...flags(true),
    ...policySteps(was?.policies ?? [], is?.policies ?? []),
    ...defaultSteps(was?.defaults ?? [], is?.defaults ?? []),
    ...flags(false),
    ...(before && !stays ? [{ kind: 'leave', as: sortOf(before) } as const] : []),
    ...onlyIn('grant', after?.grants ?? [], before?.grants ?? []),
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
    roles: difference([...before.roles], [...after.roles], ({ name, bypass }) => `${bypass} ${name}`),
    schemas: difference(schemaUsage(before), schemaUsage(after), (pair) => JSON.stringify(pair)),
    relations,
  }
}
