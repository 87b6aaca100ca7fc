import { displayRelation, quoteRelation } from '../base/sql-text.js'
import type { Boundary, ParentBoundary } from './boundary.js'
import type { BoundaryGraph } from './boundary-graph.js'
import { generatedName } from './generated-name.js'
import { COMMANDS, type Command, type PolicyState, type TableState } from './security-state.js'
import { BYPASS_POLICY } from './setting-bypass.js'
import { boundaryPolicyName, commandPolicy, openingPolicies } from './tenant-boundary.js'

/** Two boundaries of different kinds may be on one column. */
function subjectOf(boundary: Boundary): string {
  if ('parent' in boundary) return `${boundary.column}_through_${boundary.parent.name}`
  return 'membership' in boundary
    ? `${boundary.column}_by_${boundary.membership.table.name}`
    : boundary.column
}

/** The name of a boundary's policy. One that shares rows has a policy for each command. */
export function policyNameOf(boundary: Boundary, command: Command | 'all'): string {
  return boundaryPolicyName(subjectOf(boundary) + (command === 'all' ? '' : `_${command}`))
}

/** The commands that every boundary of a table leaves open. */
export function openCommands(boundaries: readonly Boundary[]): Command[] {
  return COMMANDS.filter(
    (command) => boundaries.length > 0 && boundaries.every(({ allow }) => allow.includes(command)),
  )
}

/** The restrictive policies of a table's boundaries, and the permissive ones that open what they allow. */
export function boundaryPolicies(boundaries: readonly Boundary[], graph: BoundaryGraph): PolicyState[] {
  const open = openCommands(boundaries)
  const policies = boundaries.flatMap((boundary) => {
    const [read, write] = [graph.condition(boundary, 'read'), graph.condition(boundary, 'write')]
    const restrictive = (read === write ? (['all'] as const) : COMMANDS).map((command) =>
      commandPolicy(
        policyNameOf(boundary, command),
        'restrictive',
        command,
        command === 'select' ? read : write,
      ),
    )
    if ('parent' in boundary || boundary.alsoVisible === undefined || open.includes('select'))
      return restrictive
    const name = generatedName('rls_visible_', subjectOf(boundary))
    return [...restrictive, commandPolicy(name, 'permissive', 'select', boundary.alsoVisible)]
  })
  return [...policies, ...openingPolicies(open)]
}

export function isSelectable({ policies }: TableState): boolean {
  return policies.some(
    ({ name, kind, command }) =>
      kind === 'permissive' && (command === 'all' || command === 'select') && name !== BYPASS_POLICY,
  )
}

/** A child is reached only through a parent that the caller can select. */
export function findClosedParents(
  tables: readonly TableState[],
  parents: readonly ParentBoundary[],
): string[] {
  const closed = new Set(tables.filter((table) => !isSelectable(table)).map(quoteRelation))
  return parents
    .filter(({ parent }) => closed.has(quoteRelation(parent)))
    .map(
      ({ table, parent }) =>
        `${displayRelation(table)}: nobody may select from isolateThrough's parent ${displayRelation(parent)}, so no row could be reached: add select to its \`allow\`, or give it a permissive policy for select`,
    )
}
