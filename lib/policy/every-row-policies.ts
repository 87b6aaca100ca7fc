import { displayName, displayRelation, quoteLiteral } from '../base/sql-text.js'
import { compareText, type PolicyState, type TableState } from './security-state.js'
import { BYPASS_POLICY } from './setting-bypass.js'

export const READERS_POLICY = 'rls_read'

/** The registry's role, and the ordinary roles to which a policy gives every row. */
export interface PolicyRoles {
  readonly role: string | undefined
  /** Only for `by: 'policies'`. */
  readonly bypass: string | undefined
  readonly readers: readonly string[]
}

/**
 * The owner is a member of these roles, so it would inherit `using (true)`, and its views and definer
 * functions would escape FORCE. Outside a sub-select, the planner expects the test to keep one row in 200.
 */
function everyRowPolicy(name: string, command: 'all' | 'select', roles: readonly string[]): PolicyState {
  const names = roles.map(quoteLiteral).join(', ')
  const test = `(select current_user ${roles.length === 1 ? `= ${names}` : `in (${names})`})`
  return { name, kind: 'permissive', command, roles, using: test, withCheck: command === 'all' ? test : null }
}

/** The policies that every protected table gets for the bypass role and the readers. */
export function everyRowPolicies({ bypass, readers }: PolicyRoles): PolicyState[] {
  return [
    ...(bypass === undefined ? [] : [everyRowPolicy(BYPASS_POLICY, 'all', [bypass])]),
    ...(readers.length === 0 ? [] : [everyRowPolicy(READERS_POLICY, 'select', readers)]),
  ]
}

/** Whether it is one of those. The policy of `bypass: 'setting'` has the same name, and is for every role. */
export function isEveryRowPolicy({ name, roles, using }: PolicyState): boolean {
  const command = name === BYPASS_POLICY ? 'all' : 'select'
  return (
    (name === BYPASS_POLICY || name === READERS_POLICY) &&
    using === everyRowPolicy(name, command, roles).using
  )
}

/** What the declared policies may not do beside those. */
export function everyRowProblems(tables: readonly TableState[], roles: PolicyRoles): string[] {
  const added = everyRowPolicies(roles)
  return tables.flatMap((table) =>
    table.policies.flatMap(({ name, roles: named }) => {
      const policy = `${displayRelation(table)}: policy "${name}"`
      return added.flatMap((own) => {
        const option = own.name === BYPASS_POLICY ? '`bypass`' : '`readers`'
        if (own.name === name) return `${policy} has the name of the one that ${option} adds: rename it`
        return named
          .filter((role) => own.roles.includes(role))
          .map(
            (role) =>
              `${policy} names ${displayName(role)}, to which ${option} gives every row: take it out of \`to\``,
          )
      })
    }),
  )
}

/**
 * Adds the policies of the bypass role and the readers. A restrictive policy for PUBLIC would bind those
 * roles too, so every policy for PUBLIC goes to the registry's role and to each role that any policy names.
 * These roles then have exactly the policies that they would have had, and all others have none.
 */
export function withEveryRowPolicies(tables: readonly TableState[], roles: PolicyRoles): TableState[] {
  const added = everyRowPolicies(roles)
  if (added.length === 0 || roles.role === undefined) return [...tables]
  const named = tables.flatMap(({ policies }) => policies.flatMap((policy) => policy.roles))
  const bound = [...new Set([roles.role, ...named])].filter((role) => role !== 'public').sort(compareText)
  return tables.map((table) => {
    if (!table.enabled) return table
    const addressed = table.policies.map((policy) =>
      policy.roles.includes('public') ? { ...policy, roles: bound } : policy,
    )
    return { ...table, policies: [...addressed, ...added].sort((a, b) => compareText(a.name, b.name)) }
  })
}
