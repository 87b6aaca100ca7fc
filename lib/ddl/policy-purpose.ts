import { displayNames, displayRelation } from '../base/sql-text.js'
import { policyCalls } from '../policy/calls-function.js'
import { isEveryRowPolicy } from '../policy/every-row-policies.js'
import type { PolicyState, SecurityState, TableState } from '../policy/security-state.js'
import { BOUNDARY_PREFIX } from '../policy/tenant-boundary.js'
import { isGeneratedName } from './generated-policies.js'
import { showsOutside } from './widening.js'

function boundaryPurpose(policy: PolicyState, table: TableState, state: SecurityState): string | undefined {
  const through = table.parents?.find(({ column, parent }) =>
    policy.name.startsWith(`${BOUNDARY_PREFIX}${column}_through_${parent.name}`),
  )
  if (through) return `a row goes with its parent in ${displayRelation(through.parent)}`
  if (showsOutside(policy, table)) return 'rows outside the boundary may be read too'
  const members = state.functions?.find((routine) => routine.lists && policyCalls(policy, routine))?.lists
  return members && `only the tenants that the caller belongs to in ${displayRelation(members)}`
}

/** What a policy that the registry made is for, in plain words, where its name does not say. */
export function policyPurpose(
  policy: PolicyState,
  table: TableState,
  state: SecurityState,
): string | undefined {
  const { name, command, roles } = policy
  if (!isGeneratedName(name)) return undefined
  if (isEveryRowPolicy(policy))
    return `${displayNames(roles)} may ${command === 'all' ? 'read and write' : 'read'} every row`
  if (name.startsWith(BOUNDARY_PREFIX)) return boundaryPurpose(policy, table, state)
  if (name.startsWith('rls_visible_')) return 'the rows of alsoVisible may be read'
  if (name.startsWith('rls_manage_')) return `a tenant's managers may ${command} its members`
  return name.startsWith('rls_rank_') ? "never above the caller's own rank" : undefined
}
