import type { FunctionParameter } from 'libpg-query'
import { displayRoutine } from '../../../analysis/access/actor.js'
import { searchPathOf } from '../../../analysis/expression/expression-reader.js'
import { sqlBody, statementsOf } from '../../../analysis/expression/routine-body.js'
import { displayRelation } from '../../../base/sql-text.js'
import { sqlTokens } from '../../../base/sql-tokens.js'
import type { Routine } from '../../../catalog/catalog.js'
import { FALSE, not, or, TRUE, variablesOf } from '../logic/terms.js'
import { attempt, type Frame, isolated, repeatedly, Unmodelled } from './machine.js'
import { opaque, unreadable } from './opaque.js'
import { pickRow } from './pick-row.js'
import { Procedure } from './plpgsql.js'
import type { Program } from './plpgsql-tree.js'
import { columnNames, unknownRows } from './read.js'
import { cast, shortType, typeNamed } from './types.js'
import {
  choose,
  guess,
  joinTaints,
  lazily,
  listed,
  NULL,
  type Row,
  type Rows,
  renamed,
  single,
  taintOf,
  taintOfRows,
  type Value,
  valuesOf,
  where,
} from './value.js'

const programs = new WeakMap<Routine, Program | undefined>()

function programOf(routine: Routine, { run }: Frame): Program | undefined {
  if (!programs.has(routine)) {
    const tree = run.schema.model.parser.plpgsql(routine.definition ?? '') as
      | { plpgsql_funcs: { PLpgSQL_function: Program }[] }
      | undefined
    programs.set(routine, tree?.plpgsql_funcs[0]?.PLpgSQL_function)
  }
  return programs.get(routine)
}

function parametersOf(
  { definition }: Routine,
  { run }: Frame,
): { inputs: FunctionParameter[]; outputs: FunctionParameter[] } {
  const [create] = (definition !== null && run.schema.model.parser.statements(definition)) || []
  const nodes = (create && 'CreateFunctionStmt' in create && create.CreateFunctionStmt.parameters) || []
  const all = nodes.flatMap((node) => ('FunctionParameter' in node ? node.FunctionParameter : []))
  return {
    inputs: all.filter(({ mode = '' }) => !/_(OUT|TABLE)$/.test(mode)),
    outputs: all.filter(({ mode = '' }) => /(OUT|TABLE)$/.test(mode)),
  }
}

/** The columns of its result. One that is no row has the name `''`. */
function shapeOf(routine: Routine, frame: Frame): { names: string[]; types: (string | undefined)[] } {
  const { outputs } = parametersOf(routine, frame)
  const types = outputs.map(({ argType = {} }) => typeNamed(argType, frame))
  if (outputs.length > 1) return { names: outputs.map(({ name = '' }) => name), types }
  const { schema } = frame.run
  const table = schema.model.catalog.relations.find(
    (relation) => displayRelation(relation) === routine.returns,
  )
  if (table)
    return { names: columnNames(table), types: table.columns.map(({ name }) => schema.typeOf(table, name)) }
  return {
    names: [''],
    types: [
      /^(void|trigger|record|any\w+)$/.test(routine.returns) ? undefined : shortType(routine.returns, frame),
    ],
  }
}

/** The result as a set, or as one row. Without a shape to go by, several columns make one value. */
function resultOf(routine: Routine, frame: Frame, width: number, inner: Frame): (row: Row) => Row {
  const { names, types } = shapeOf(routine, frame)
  return (row) => {
    const within = { ...inner, vars: [...inner.vars, ...row.vars] }
    const whole = (): Value =>
      guess(
        frame.formula,
        within.vars,
        'a composite value',
        taintOf(frame.formula, valuesOf({ names: Array(width).fill(''), at: row.at })),
      )
    const spread = width === 1 && names.length > 1
    const cell = (place: number): Value => {
      const first = row.at(0)
      if (spread) return first.fields?.at(place) ?? (first.isNull === TRUE ? NULL : whole())
      return width === names.length ? row.at(place) : whole()
    }
    const typed = (value: Value, type: string | undefined): Value =>
      type ? cast(value, type, within) : value
    return { ...row, at: lazily((place) => ({ ...typed(cell(place), types[place]), literal: undefined })) }
  }
}

function sqlResult(routine: Routine, frame: Frame): Rows {
  const statements = sqlBody(frame.run.schema.model.parser, routine.definition ?? '')
  if (!statements) throw new Unmodelled('SQL that cannot be parsed')
  let result = single([''], [NULL])
  for (const statement of statements) {
    const snapshot = routine.volatile ? frame.run.state : frame.snapshot
    result = frame.machine.statement(statement, { ...frame, snapshot }, !routine.returnsSet)
  }
  const { names } = shapeOf(routine, frame)
  if (routine.returns === 'void') return single(names, [{ isNull: FALSE, term: '0' }])
  const rows = routine.returnsSet ? result.rows : [{ vars: [], guard: TRUE, at: pickRow(result, frame).at }]
  return { names, rows: rows.map(resultOf(routine, frame, result.names.length, frame)) }
}

function plpgsqlResult(routine: Routine, frame: Frame): Rows {
  const program = programOf(routine, frame)
  if (!program || /#variable_conflict\s+use_variable/i.test(routine.body))
    throw new Unmodelled('PL/pgSQL that cannot be parsed')
  const outputs = parametersOf(routine, frame).outputs.map(({ name = '' }) => name)
  const { result, rows } = new Procedure(program, outputs, frame)
  const { names } = shapeOf(routine, frame)
  if (!routine.returnsSet)
    return {
      names,
      rows: [resultOf(routine, frame, 1, frame)({ vars: [], guard: TRUE, at: listed([result]) })],
    }
  if (
    names[0] === '' &&
    !/^[a-z\d ]+(\[\])?$/.test(routine.returns) &&
    !frame.run.schema.enums.has(shortType(routine.returns, frame))
  )
    throw new Unmodelled('a set of a composite type')
  if (routine.returns === 'record' && names[0] === '') throw new Unmodelled('a set of records')
  const none = { vars: [], guard: FALSE, at: listed([]) }
  return { names, rows: (rows.length > 0 ? rows : [none]).map(resultOf(routine, frame, names.length, frame)) }
}

function unknownResult(routine: Routine, origin: Value, frame: Frame, what: string): Rows {
  const { names, types } = shapeOf(routine, frame)
  // An answer of yes or no is not counted as a read.
  const taint = types[0] === 'bool' && names.length === 1 ? undefined : origin.taint
  if (routine.returnsSet) return unknownRows(names, { ...origin, taint }, frame, what)
  return single(
    names,
    names.map((_, at) => ({ ...guess(frame.formula, frame.vars, what, taint), type: types[at] })),
  )
}

/** For a body that is not modelled: it may do whatever its statements name. */
function roughResult(routine: Routine, frame: Frame, problem: string): Rows {
  const { formula, run } = frame
  const what = `${problem} in ${displayRoutine(routine)}`
  const parsed =
    routine.language === 'sql'
      ? sqlBody(run.schema.model.parser, routine.definition ?? '')
      : programOf(routine, frame)
  const dynamic = [...sqlTokens(routine.body)].some(({ kind, text }) => kind === 'word' && text === 'execute')
  const hidden =
    !routine.definition || !parsed || dynamic
      ? unreadable(frame, dynamic ? `dynamic SQL in ${displayRoutine(routine)}` : what)
      : undefined
  const read = opaque(statementsOf(run.schema.model.parser, routine), frame, what)
  const taint = joinTaints(formula, [hidden, read.taint, taintOf(formula, [...frame.variables.values()])])
  if (/\braise\b/i.test(routine.body)) run.told.push(taint)
  return unknownResult(routine, { ...read, taint }, frame, what)
}

function bodyResult(routine: Routine, frame: Frame): Rows {
  const { run } = frame
  const { state, alive } = run
  for (const [name = ''] of routine.settings.map((setting) => setting.toLowerCase().split('=')))
    if (name === 'role' || run.schema.settings.has(name))
      run.unknown.add(`${displayRoutine(routine)}, which sets ${name}`)
  return attempt(
    () => {
      if (!routine.definition) throw new Unmodelled(`the language ${routine.language}`)
      return routine.language === 'sql' ? sqlResult(routine, frame) : plpgsqlResult(routine, frame)
    },
    (problem) => {
      Object.assign(run, { state, alive })
      return roughResult(routine, frame, problem)
    },
  )
}

function enter(
  routine: Routine,
  args: readonly Value[],
  outer: Frame,
  given: ReadonlyMap<string, Value>,
): Frame {
  const identity = routine.definer ? outer.run.schema.model.graph.identity(routine.owner) : outer.identity
  const variables = new Map(given)
  for (const [at, value] of args.entries()) {
    const name = routine.parameters[at] || '$'
    for (const key of [`$${at + 1}`, name, `${routine.name}.${name}`]) variables.set(key, value)
  }
  return {
    ...isolated(outer),
    levels: [],
    identity,
    reader: identity,
    path: routine.bound ? [] : routine.searchPath === null ? undefined : searchPathOf(routine),
    certain: true,
    volatile: routine.volatile,
    variables,
    stack: [...outer.stack, `call ${routine.id}`],
  }
}

/** A function that calls itself is worked through once more, for any arguments, which stands for every deeper call. */
function recursiveResult(
  routine: Routine,
  args: readonly Value[],
  outer: Frame,
  given: ReadonlyMap<string, Value>,
): Rows {
  const { formula, vars, run } = outer
  const what = `the recursion in ${displayRoutine(routine)}`
  const taints = [taintOf(formula, [...args, ...given.values()])]
  const any = (): Value => guess(formula, vars, what, taints[0])
  const step = `again ${routine.id}`
  if (!outer.stack.includes(step)) {
    const blurred = (value: Value): Value => ({
      ...any(),
      fields: value.fields && { ...value.fields, at: lazily(any) },
    })
    const variables = new Map([...given].map(([name, value]) => [name, blurred(value)]))
    const frame = enter(
      routine,
      args.map(any),
      { ...outer, when: TRUE, stack: [...outer.stack, step] },
      variables,
    )
    repeatedly(outer, () => {
      run.alive = TRUE
      taints.push(taintOfRows(formula, bodyResult(routine, frame)))
    })
  }
  return unknownResult(routine, { ...NULL, taint: joinTaints(formula, taints) }, outer, what)
}

export function invoke(
  routine: Routine,
  written: readonly (Value | undefined)[],
  outer: Frame,
  given = new Map<string, Value>(),
): Rows {
  const { formula, run, machine } = outer
  const { inputs } = parametersOf(routine, outer)
  const args = written.map((arg, at): Value => {
    const { argType, defexpr } = inputs[at] ?? {}
    const value =
      arg ?? (defexpr ? machine.value(defexpr, isolated(outer)) : guess(formula, outer.vars, 'a default'))
    const type = argType && typeNamed(argType, outer)
    return { ...(type && !type.startsWith('any') ? cast(value, type, outer) : value), literal: undefined }
  })
  if (outer.stack.includes(`call ${routine.id}`)) return recursiveResult(routine, args, outer, given)

  const skipped = routine.strict ? or(...args.map(({ isNull }) => isNull)) : FALSE
  const simple =
    !routine.volatile &&
    given.size === 0 &&
    args.every(({ items, fields, taint }) => !items && !fields && !taint)
  const texts = args.flatMap(({ isNull, term, type, setting }) => [
    isNull,
    term,
    `${type} ${JSON.stringify(setting)}`,
  ])
  const key = simple && !outer.certain ? `${routine.id} ${outer.identity.name} ${texts.join(' ')}` : undefined
  const known = run.calls.get(outer.snapshot) ?? new Map<string, Rows>()
  run.calls.set(outer.snapshot, known)
  let result = key === undefined ? undefined : known.get(key)
  if (!result) {
    const { alive, state } = run
    const told = run.told.length
    // What a STABLE function gives depends on its arguments and on the snapshot alone.
    const vars = key === undefined ? outer.vars : variablesOf(...texts)
    const made = outer.certain || run.world.bounded ? TRUE : formula.fresh('Bool', vars)
    const when = formula.all(key === undefined ? outer.when : TRUE, made, not(skipped))
    if (key !== undefined) run.alive = TRUE
    result = bodyResult(routine, enter(routine, args, { ...outer, vars, when }, given))
    if (!outer.certain) run.alive = alive
    // An expression may call it for any number of rows.
    if (!outer.certain && outer.vars.length > 0 && !run.world.timeless && run.state !== state)
      run.state = run.state.map((write, at) => (at < state.length ? write : { ...write, command: 'unknown' }))
    if (key !== undefined && run.state === state && run.told.length === told) known.set(key, result)
  }
  const rows = renamed(formula, result.rows)
  if (routine.returnsSet) return { ...result, rows: where(formula, rows, () => not(skipped)) }
  return {
    ...result,
    rows: rows.map((row) => ({
      ...row,
      at: lazily((place) => choose(formula, skipped, NULL, row.at(place))),
    })),
  }
}
