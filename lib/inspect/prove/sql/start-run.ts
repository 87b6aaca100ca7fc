import { TRUE } from '../logic/terms.js'
import { callRows } from './call.js'
import { evaluate } from './expression.js'
import type { Caller, Frame, Machine, Schema, State, World } from './machine.js'
import { opaque } from './opaque.js'
import { read } from './read.js'
import { invoke } from './routine.js'
import { select } from './select.js'
import { runStatement } from './statement.js'
import { write } from './write.js'

const machine: Machine = {
  value: evaluate,
  select,
  statement: runStatement,
  read,
  rowsOf: callRows,
  invoke,
  write,
  opaque,
}

/** The frame of a statement that the caller sends. */
export function startRun(schema: Schema, world: World, caller: Caller, state: State): Frame {
  const { identity } = caller
  const empty = new Map<never, never>()
  const notes = {
    unknown: new Set<string>(),
    outside: new Set<string>(),
    scanned: new Set<never>(),
    told: [],
  }
  return {
    machine,
    run: { schema, world, caller, state, alive: TRUE, calls: new WeakMap(), ...notes },
    formula: world.formula,
    identity,
    reader: identity,
    snapshot: state,
    path: [],
    vars: [],
    when: TRUE,
    certain: true,
    volatile: true,
    levels: [],
    commonTables: empty,
    variables: empty,
    bound: empty,
    stack: [],
  }
}
