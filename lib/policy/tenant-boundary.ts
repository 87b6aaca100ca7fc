import { createHash } from 'node:crypto'
import { MAX_NAME_BYTES, quoteIdentifier } from '../base/sql-text.js'
import type { ContextField } from '../context/context-field.js'
import { contextFieldSql } from './context-sql.js'
import { COMMANDS, type Command, type PolicyState, type RelationName } from './security-state.js'

/** One `isolateBy`. */
export interface TenantBoundary {
  readonly table: RelationName
  readonly column: string
  readonly field: ContextField
  /** The commands that this call leaves open inside the boundary. */
  readonly allow: readonly Command[]
  /** Whether the field keeps its sub-select. */
  readonly readOnce: boolean
}

export const BOUNDARY_PREFIX = 'rls_isolate_'
const OPENING = 'rls_allow'

/** The user did not choose this name, so a long column shortens it instead of being an error. */
export function boundaryPolicyName(column: string): string {
  const name = BOUNDARY_PREFIX + column
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name
  const suffix = `_${createHash('sha256').update(column).digest('hex').slice(0, 8)}`
  const characters = [...name]
  while (Buffer.byteLength(characters.join('') + suffix) > MAX_NAME_BYTES) characters.pop()
  return characters.join('') + suffix
}

export function boundaryPolicy({ column, field }: TenantBoundary): PolicyState {
  const condition = `${quoteIdentifier(column)} = ${contextFieldSql(field)}`
  return {
    name: boundaryPolicyName(column),
    kind: 'restrictive',
    command: 'all',
    roles: ['public'],
    using: condition,
    withCheck: condition,
  }
}

/** Restrictive policies alone allow nothing. These open `commands` inside the boundary. */
export function openingPolicies(commands: readonly Command[]): PolicyState[] {
  return (commands.length === COMMANDS.length ? (['all'] as const) : commands).map((command) => ({
    name: command === 'all' ? OPENING : `${OPENING}_${command}`,
    kind: 'permissive',
    command,
    roles: ['public'],
    using: command === 'insert' ? null : 'true',
    withCheck: command === 'select' || command === 'delete' ? null : 'true',
  }))
}

/** Whether `isolateBy` made this policy. It overrides any other permissive policy for its command. */
export function isOpeningPolicy({ name, kind, command, using, withCheck }: PolicyState): boolean {
  const expected = command === 'all' ? OPENING : `${OPENING}_${command}`
  return name === expected && kind === 'permissive' && (using ?? withCheck) === 'true'
}
