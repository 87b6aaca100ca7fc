import type { ContextField } from '../context/context-field.js'
import { generatedName } from './generated-name.js'
import { COMMANDS, type Command, type PolicyState, type RelationName } from './security-state.js'

/** One `isolateBy` on a context field. */
export interface TenantBoundary {
  readonly table: RelationName
  readonly column: string
  readonly field: ContextField
  /** The commands that this call leaves open inside the boundary. */
  readonly allow: readonly Command[]
  /** Whether the field keeps its sub-select. */
  readonly readOnce: boolean
  /** The rows outside the boundary that may be read, as SQL. */
  readonly alsoVisible?: string
}

export const BOUNDARY_PREFIX = 'rls_isolate_'
const OPENING = 'rls_allow'

export function boundaryPolicyName(column: string): string {
  return generatedName(BOUNDARY_PREFIX, column)
}

/** A policy for every role, with `condition` in each clause that its command takes. */
export function commandPolicy(
  name: string,
  kind: PolicyState['kind'],
  command: PolicyState['command'],
  condition: string,
): PolicyState {
  return {
    name,
    kind,
    command,
    roles: ['public'],
    using: command === 'insert' ? null : condition,
    withCheck: command === 'select' || command === 'delete' ? null : condition,
  }
}

/** Restrictive policies alone allow nothing. These open `commands` inside the boundary. */
export function openingPolicies(commands: readonly Command[]): PolicyState[] {
  return (commands.length === COMMANDS.length ? (['all'] as const) : commands).map((command) =>
    commandPolicy(command === 'all' ? OPENING : `${OPENING}_${command}`, 'permissive', command, 'true'),
  )
}

/** Whether `isolateBy` made this policy. It overrides any other permissive policy for its command. */
export function isOpeningPolicy({ name, kind, command, using, withCheck }: PolicyState): boolean {
  const expected = command === 'all' ? OPENING : `${OPENING}_${command}`
  return name === expected && kind === 'permissive' && (using ?? withCheck) === 'true'
}
