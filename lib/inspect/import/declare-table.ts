import { PLAIN_NAME, readCondition, type Term } from '../../analysis/expression/read-condition.js'
import { COMMANDS, type Command, POLICY_PARTS, type PolicyState } from '../../policy/security-state.js'
import { boundaryPolicyName, openingPolicies } from '../../policy/tenant-boundary.js'
import type { InferredField } from './infer-fields.js'
import type { ImportedTable } from './plan-import.js'

export interface DeclaredPolicy extends Omit<PolicyState, 'using' | 'withCheck'> {
  readonly using: Term | null
  readonly withCheck: Term | null
}

/** The calls that declare a table with the very policies that it has. */
export interface DeclaredTable extends Omit<ImportedTable, 'policies'> {
  readonly boundaries: readonly { readonly column: string; readonly field: string }[]
  /** What the boundaries leave open. */
  readonly allow: readonly Command[]
  readonly policies: readonly DeclaredPolicy[]
}

/** `isolateBy` chooses its policies' names, so it can stand only for a policy that has that name already. */
function boundaryOf(live: PolicyState, { using }: DeclaredPolicy): DeclaredTable['boundaries'] {
  if (using?.kind !== 'comparison' || using.operator !== '=' || live.withCheck !== live.using) return []
  const { left, right } = using
  if (left.kind !== 'column' || right.kind !== 'field' || live.name !== boundaryPolicyName(left.name))
    return []
  const whole = live.kind === 'restrictive' && live.command === 'all' && live.roles.join() === 'public'
  return whole ? [{ column: left.name, field: right.name }] : []
}

/** The commands whose opening policies the table has, unless `isolateBy` would refuse another policy beside them. */
function openCommands(policies: readonly PolicyState[]): Command[] {
  const has = (commands: readonly Command[]): boolean =>
    openingPolicies(commands).every((opening) =>
      policies.some(
        (policy) =>
          POLICY_PARTS.every((part) => `${policy[part]}` === `${opening[part]}`) &&
          policy.name === opening.name,
      ),
    )
  const open = has(COMMANDS) ? [...COMMANDS] : COMMANDS.filter((command) => has([command]))
  const names = openingPolicies(open).map(({ name }) => name)
  const overlaps = policies.some(
    ({ name, kind, command }) =>
      kind === 'permissive' &&
      !names.includes(name) &&
      open.some((opened) => command === 'all' || command === opened),
  )
  return has(open) && !overlaps ? open : []
}

/** The policies in `withoutContext` read their settings in raw SQL. */
export function declareTable(
  table: ImportedTable,
  fields: readonly InferredField[],
  withoutContext: ReadonlySet<PolicyState> = new Set(),
): DeclaredTable {
  // A plugin could change the table's name where a typed column is qualified by it.
  const columns = PLAIN_NAME.test(table.schema) && PLAIN_NAME.test(table.name) ? table.columns : []
  const read = table.policies.map((live) => {
    const names = { columns, fields: withoutContext.has(live) ? [] : fields }
    const [using = null, withCheck = null] = [live.using, live.withCheck].map((sql) =>
      sql === null ? null : readCondition(sql, names),
    )
    const policy = { ...live, using, withCheck }
    const boundaries = boundaryOf(live, policy).filter(({ field }) =>
      fields.some(({ name, type }) => name === field && !/jsonb|\[/.test(type)),
    )
    return { policy, boundaries }
  })
  const boundaries = read.flatMap((found) => found.boundaries)
  const allow = boundaries.length > 0 ? openCommands(table.policies) : []
  const opening = openingPolicies(allow).map(({ name }) => name)
  const policies = read.flatMap(({ policy, boundaries: own }) =>
    own.length > 0 || opening.includes(policy.name) ? [] : policy,
  )
  return { ...table, boundaries, allow, policies }
}
