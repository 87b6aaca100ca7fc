import type { FuncCall, Node } from 'libpg-query'
import { displayRoutine } from '../../../analysis/access/actor.js'
import { namesOf } from '../../../analysis/expression/parse-tree.js'
import type { Routine } from '../../../catalog/catalog.js'
import { FALSE } from '../logic/terms.js'
import { GENERATING, PURE, REACHES_OUT, RUNS_SQL, SPREADING, TEXT_FUNCTION } from './built-ins.js'
import { type Frame, Unmodelled } from './machine.js'
import { isVariadic, nameOf, routinesCalled } from './names.js'
import { cast, elementsOf, shortType, uninterpreted } from './types.js'
import { guess, listed, NULL, type Rows, record, single, taintOf, type Value } from './value.js'

/** The one function of the user's that a call means, if it means one. */
function calledBy(call: FuncCall, args: readonly Value[], frame: Frame): Routine | undefined {
  const all = routinesCalled(call, frame)
  const fits = ({ signature }: Routine): boolean => {
    const types = signature.split(', ').map((type) => shortType(type, frame))
    return args.every(({ type, literal }, at) => literal === undefined && type === types[at])
  }
  const named = call.args?.some((arg) => 'NamedArgExpr' in arg)
  const [routine, other] = all.length > 1 && !named ? all.filter(fits) : all
  const unclear = other || !routine || (routine.builtIn && namesOf(call.funcname).length === 1)
  if (all.length > 0 && (unclear || isVariadic(routine.definition)))
    throw new Unmodelled(`a call that may mean ${all.map(displayRoutine).join(' or ')}`)
  return routine
}

function invoke(routine: Routine, call: FuncCall, args: readonly Value[], frame: Frame): Rows {
  const labels = (call.args ?? []).map((arg) => ('NamedArgExpr' in arg ? arg.NamedArgExpr.name : undefined))
  const ordered = routine.parameters.map(
    (name, at) => args[labels.indexOf(name)] ?? (labels[at] ? undefined : args[at]),
  )
  return frame.machine.invoke(routine, ordered, frame)
}

function builtIn(name: string, args: readonly Value[], frame: Frame): Value {
  const { formula, run, vars } = frame
  const [first = NULL] = args
  const text = first.type === 'text' ? formula.textOf(first.term)?.toLowerCase() : undefined
  if (name === 'current_setting' && text !== undefined) return run.caller.setting({ name: text, path: [] })
  if (name === 'set_config' && (text === undefined || run.schema.settings.has(text) || !text.includes('.')))
    run.unknown.add('a call of set_config that may change the context')
  if (REACHES_OUT.test(name)) run.outside.add(name)
  if (RUNS_SQL.test(name)) throw new Unmodelled(`a call of ${name}`)
  if (name === 'now' || name === 'transaction_timestamp')
    return { isNull: FALSE, term: '0', type: 'timestamptz' }
  if ((name === 'uuid' || name === 'text') && args.length === 1) return cast(first, name, frame)
  if (GENERATING.test(name)) {
    const term = formula.fresh('Int', vars)
    formula.axiom([term], run.world.isNew(term))
    return {
      isNull: FALSE,
      term,
      type: name === 'nextval' ? 'int8' : name.includes('uuid') ? 'uuid' : 'bytea',
    }
  }
  if (name === 'string_to_array' && first.setting) return { ...first, type: 'text[]' }
  if (TEXT_FUNCTION.test(name) || PURE.test(name)) {
    const plain = TEXT_FUNCTION.test(name) && first.type !== 'bytea'
    return uninterpreted(`the function ${name}`, args, frame, plain || name === 'encode' ? 'text' : undefined)
  }
  if (name === 'pg_notify') run.told.push(taintOf(formula, args))
  return guess(formula, vars, `the function ${name}`, taintOf(formula, args))
}

/** The value of a function's one row. */
export function scalarOf({ names, rows: [row] }: Rows, { formula, vars }: Frame): Value {
  const at = row?.at ?? listed([])
  return names.length === 1 && names[0] === '' ? at(0) : record({ names, at }, formula, vars)
}

export function callValue(call: FuncCall, frame: Frame): Value {
  const args = (call.args ?? []).map((arg) => frame.machine.value(arg, frame))
  const routine = calledBy(call, args, frame)
  if (routine?.returnsSet) throw new Unmodelled(`${displayRoutine(routine)} inside an expression`)
  return routine ? scalarOf(invoke(routine, call, args, frame), frame) : builtIn(nameOf(call), args, frame)
}

/** A result of one column has the name `''` for it. */
export function callRows(node: Node, frame: Frame): Rows {
  if (!('FuncCall' in node)) return single([''], [frame.machine.value(node, frame)])
  const call = node.FuncCall
  const args = (call.args ?? []).map((arg) => frame.machine.value(arg, frame))
  const routine = calledBy(call, args, frame)
  if (routine) return invoke(routine, call, args, frame)
  const [list] = args
  const name = nameOf(call)
  if (!list || args.length > 1 || !SPREADING.test(name)) throw new Unmodelled(`the function ${name}`)
  const rows = name === 'unnest' ? elementsOf(list, frame) : elementsOf(list, frame, 'text')
  return { names: [''], rows: rows.length > 0 ? rows : [{ vars: [], guard: FALSE, at: listed([]) }] }
}
