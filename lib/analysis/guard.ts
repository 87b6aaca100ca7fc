import type { Command, PolicyState } from '../policy/security-state.js'
import { dependsOnCaller } from './expression/bindings.js'
import { evaluate, isClosed } from './expression/evaluate.js'
import type { Expression } from './expression/expression.js'

export type Side = 'using' | 'withCheck'

/** One USING or WITH CHECK. */
export interface Clause {
  readonly policy: PolicyState
  readonly side: Side
  readonly text: string
  readonly expression: Expression
}

/** What decides, for one role and command, which rows are in reach or which may be written. */
export interface Guard {
  readonly permissive: readonly Clause[]
  readonly restrictive: readonly Clause[]
  /** Any permissive clause and every restrictive one. */
  readonly whole: Expression
}

export const SIDES: Readonly<Record<Command, readonly [Side, ...Side[]]>> = {
  select: ['using'],
  insert: ['withCheck'],
  update: ['using', 'withCheck'],
  delete: ['using'],
}

export function covers({ command }: PolicyState, wanted: Command): boolean {
  return command === 'all' || command === wanted
}

/** A policy with no WITH CHECK checks new rows with its USING. */
export function sideApplied({ withCheck }: PolicyState, side: Side): Side {
  return withCheck === null ? 'using' : side
}

export function guardOf(clauses: readonly Clause[], command: Command, side: Side): Guard {
  const chosen = clauses.filter(
    (clause) => covers(clause.policy, command) && clause.side === sideApplied(clause.policy, side),
  )
  const permissive = chosen.filter(({ policy }) => policy.kind === 'permissive')
  const restrictive = chosen.filter(({ policy }) => policy.kind === 'restrictive')
  const any: Expression = { kind: 'or', args: permissive.map(({ expression }) => expression) }
  return {
    permissive,
    restrictive,
    whole: { kind: 'and', args: [any, ...restrictive.map((c) => c.expression)] },
  }
}

export function isAlwaysTrue({ expression }: Clause): boolean {
  return evaluate(expression, 'any') === true
}

/** Always true, or true for anyone who is signed in. */
export function admitsAnyUser({ expression }: Pick<Clause, 'expression'>): boolean {
  return evaluate(expression, 'present') === true
}

/** Whether a restrictive policy tells callers apart, or closes the table. */
export function hasBoundary({ restrictive }: Guard): boolean {
  return restrictive.some(({ expression }) => {
    const value = evaluate(expression, 'any')
    return isClosed(value) || (!admitsAnyUser({ expression }) && dependsOnCaller(expression))
  })
}

/** Whether every caller gets the same rows, and there can be such rows. */
export function ignoresCaller(guard: Guard): boolean {
  if (hasBoundary(guard) || isClosed(evaluate(guard.whole, 'any'))) return false
  return guard.permissive.some(isAlwaysTrue) || !dependsOnCaller(guard.whole)
}

export function withholdsNothing(guard: Guard): boolean {
  return evaluate(guard.whole, 'any') === true
}
