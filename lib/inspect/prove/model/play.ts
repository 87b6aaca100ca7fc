import { may } from '../../../analysis/access/privileges.js'
import { displayRelation } from '../../../base/sql-text.js'
import type { Relation, Routine } from '../../../catalog/catalog.js'
import { typeOf } from '../../../sandbox/rows/blueprint.js'
import type { SampleType } from '../../../sandbox/rows/sample-values.js'
import { and, equal, FALSE, ite, not, numeral, type Term, TRUE } from '../logic/terms.js'
import {
  demand,
  type Frame,
  forRow,
  isolated,
  type Run,
  type State,
  type StoredRow,
  type World,
  type Write,
  type WriteCommand,
} from '../sql/machine.js'
import { allows, columnNames, storedRows } from '../sql/read.js'
import { fire } from '../sql/triggers.js'
import { shortType } from '../sql/types.js'
import {
  type Cells,
  firstOf,
  fresh,
  isTrue,
  joinTaints,
  lazily,
  listed,
  mapTaint,
  type Rows,
  type Taint,
  taintOfRows,
  type Value,
  witness,
} from '../sql/value.js'
import { defaultOf } from '../sql/write.js'
import type { Move } from './moves.js'
import { isHidden, isSpellable } from './sides.js'
import type { Stage } from './stage.js'

/** A value that the attacker chooses. */
export interface Input {
  /** The column of the table, or the function's parameter. */
  readonly name: string
  /** The name that the statement uses. Through a view it may be another. */
  readonly label: string
  readonly value: Value
  readonly type: SampleType
  /** Whether an update sets the column. */
  readonly named: Term
}

/** One statement of a move, with any values. */
export interface Play {
  readonly move: Move
  readonly when: Term
  readonly run: Run
  readonly writes: readonly Write[]
  readonly inputs: readonly Input[]
  /** The table that it writes, the row that it changes, and the names that it has for the table's columns. */
  readonly target?: {
    readonly table: Relation
    readonly old?: StoredRow
    readonly labels: ReadonlyMap<string, string>
  }
  /** When it shows the attacker a value of another tenant's row, or copies one. */
  readonly reveals: Taint | undefined
}

type Played = Pick<Play, 'inputs' | 'target'> & { readonly result?: Rows }

function chosen(type: SampleType, short: string, { formula, run }: Frame): Value {
  const value = fresh(formula, [], short)
  formula.axiom([value.term, isHidden(formula, value.term)], not(isHidden(formula, value.term)))
  if (run.world.bounded) formula.axiom([value.term], () => isSpellable(formula, value.term, type))
  return value
}

/** Any one of the rows. */
export function oneOf(rows: readonly StoredRow[], { formula }: Pick<Frame, 'formula'>): StoredRow {
  const choice = formula.fresh('Int')
  const picked = rows.map((row) => witness(formula, row))
  const options = picked.map((row, at) => ({
    ...row,
    guard: at === rows.length - 1 ? TRUE : equal(choice, numeral(at)),
  }))
  const merge = (sort: 'Bool' | 'Int', term: (row: StoredRow) => Term): Term =>
    formula.share(
      sort,
      picked.map(term).reduceRight((rest, own, at) => ite(options[at]?.guard as Term, own, rest)),
    )
  const [guard, id, owner] = [
    merge('Bool', (row) => row.guard),
    merge('Int', (row) => row.id),
    merge('Int', (row) => row.owner),
  ]
  return { vars: [], guard, id, owner, written: true, at: firstOf(formula, options) }
}

interface Door {
  readonly table: Relation
  readonly labels: ReadonlyMap<string, string>
  readonly frame: Frame
  /** Whether a row is in the view. */
  readonly shows: (at: Cells) => Term
}

function viewWritesOf(view: Relation): Relation<'viewWrites' | 'rules'> {
  return view as unknown as Relation<'viewWrites' | 'rules'>
}

/** The table behind a view that PostgreSQL writes through by itself. */
function doorThrough(view: Relation, frame: Frame): Door | undefined {
  const { model } = frame.run.schema
  const [statement] = model.parser.statements(view.query?.definition ?? '') ?? []
  const { fromClause: [from] = [], whereClause } =
    statement && 'SelectStmt' in statement ? statement.SelectStmt : {}
  const source = from && 'RangeVar' in from ? from.RangeVar : undefined
  const table = source && model.index.findRelation(source.relname ?? '', [source.schemaname ?? ''])
  if (!table || table.view) return undefined
  const pairs = (viewWritesOf(view).viewWrites?.origins ?? []).flatMap((origin, at) => {
    const column =
      origin?.relation === table.id && table.columns.find(({ number }) => number === origin.number)
    return column ? [[column.name, view.columns[at]?.name ?? ''] as const] : []
  })
  const inner = { ...frame, reader: view.view?.invoker ? frame.identity : model.graph.identity(view.owner) }
  const shows = (at: Cells): Term => {
    const row = { alias: source.alias?.aliasname ?? table.name, names: columnNames(table), at }
    return whereClause ? isTrue(frame.machine.value(whereClause, isolated(inner, [row]))) : TRUE
  }
  return { table, labels: new Map(pairs), frame: inner, shows }
}

function inputsOf(
  relation: Relation,
  command: WriteCommand,
  { table, labels, frame }: Door,
  stage: Stage,
): Input[] {
  const open = table.columns.filter(({ name, generated }) => {
    const label = labels.get(name)
    return (
      command !== 'delete' && !generated && label !== undefined && stage.subject.can(command, relation, label)
    )
  })
  return open.map(({ name }) => {
    const type = typeOf(table, name)
    const value = chosen(type, stage.subject.typeOf(table, name), frame)
    return {
      name,
      label: labels.get(name) as string,
      type,
      value,
      named: command === 'update' ? frame.formula.fresh('Bool') : TRUE,
    }
  })
}

function playWrite(relation: Relation, command: WriteCommand, stage: Stage, outer: Frame): Played {
  const { formula, run, machine } = outer
  const direct: Door = {
    table: relation,
    labels: new Map(columnNames(relation).map((name) => [name, name])),
    frame: outer,
    shows: () => TRUE,
  }
  if (relation.view) {
    const { viewWrites, rules } = viewWritesOf(relation)
    if (rules.some(({ commands }) => commands.includes(command)))
      run.unknown.add(`a rule of ${displayRelation(relation)}`)
    if (!viewWrites?.commands.includes(command)) return { inputs: [] }
    if (
      relation.triggers.some(({ timing, commands }) => timing === 'instead of' && commands.includes(command))
    ) {
      const old = command === 'insert' ? undefined : witnessOf(machine.read(relation, outer), outer)
      const at = lazily((place) =>
        fresh(formula, [], stage.subject.typeOf(relation, relation.columns[place]?.name ?? '')),
      )
      const frame = forRow(outer, old ?? { vars: [], guard: TRUE })
      for (const timing of ['before', 'after'] as const) fire({ table: relation, command, timing }, outer)
      fire(
        { table: relation, command, timing: 'instead of', row: { old: old?.at, at, names: () => TRUE } },
        frame,
      )
      // No statement is spelt for it, so a search leaves it out.
      if (run.world.bounded) demand(outer, FALSE)
      return { inputs: [] }
    }
  }
  const door = relation.view ? doorThrough(relation, outer) : direct
  if (!door) run.unknown.add(`a write through ${displayRelation(relation)}, which reads another view`)
  if (!door || !may(door.frame.reader, door.table, command)) return { inputs: [] }
  const { table, labels, frame, shows } = door
  const inputs = inputsOf(relation, command, door, stage)
  // The attacker may also leave a column to its default, which may call a function that it could not name.
  for (const column of run.world.timeless && command !== 'delete' ? table.columns : [])
    run.told.push(defaultOf(table, column, frame).taint)
  const old = command === 'insert' ? undefined : oneOf(storedRows(table, frame), frame)
  // A statement that reads no column is not held to the select policies.
  const guard = old
    ? formula.all(old.guard, shows(old.at), allows(table, command, 'using', old.at, frame))
    : TRUE
  demand(frame, guard)
  const given = new Map(inputs.map(({ name, value }) => [name, value]))
  const names = new Map(inputs.map(({ name, named }) => [name, named]))
  const checks = relation.view?.checked ? (at: Cells): Term => shows(at) : undefined
  machine.write(
    table,
    command,
    [{ vars: [], guard, given, names, ...(old && { old }), ...(checks && { proceeds: checks }) }],
    frame,
  )
  return { inputs, target: { table, labels, ...(old && { old }) } }
}

function witnessOf({ rows }: Rows, frame: Frame): StoredRow {
  return oneOf(
    rows.map((row) => ({ ...row, id: '0', owner: '0', written: true })),
    frame,
  )
}

function playCall(routine: Routine, frame: Frame): Played {
  const types = routine.signature.split(', ')
  const inputs = routine.parameters.map((name, at): Input => {
    const short = shortType(types[at] ?? '', frame)
    const element = short.replace(/\[\]$/, '')
    const type = {
      name: element,
      type: types[at] ?? '',
      array: element !== short,
      labels: frame.run.schema.enums.get(element) ?? [],
    }
    return { name, label: name, type, value: chosen(type, short, frame), named: TRUE }
  })
  return {
    inputs,
    result: frame.machine.invoke(
      routine,
      inputs.map(({ value }) => value),
      frame,
    ),
  }
}

function playSelect(relation: Relation, stage: Stage, frame: Frame): Played {
  const { names, rows } = frame.machine.read(relation, frame)
  const granted = names.flatMap((name, at) => (stage.subject.can('select', relation, name) ? at : []))
  // Every column of a table's row tells the same.
  const places = relation.view || frame.run.world.bounded ? granted : granted.slice(0, 1)
  const visible = rows.map((row) => ({ ...row, at: listed(places.map(row.at)) }))
  return { inputs: [], result: { names: places.map(String), rows: visible } }
}

export function play(move: Move, stage: Stage, state: State, when: Term = TRUE, world: World = stage): Play {
  const frame = { ...stage.frame(state, 'attacker', world), when }
  const { formula, run } = frame
  const { result, ...played } =
    move.is === 'call'
      ? playCall(move.routine, frame)
      : move.is === 'select'
        ? playSelect(move.relation, stage, frame)
        : playWrite(move.relation, move.is, stage, frame)
  const writes = run.state.slice(state.length)
  const copies = writes
    .filter(({ command }) => command !== 'delete' && !stage.bounded)
    .map((write) => {
      // A value that the row had already is no copy.
      const at: Cells = (place) =>
        write.old?.(place) === write.at(place) ? { isNull: TRUE, term: '0' } : write.at(place)
      return taintOfRows(formula, {
        names: columnNames(write.table),
        rows: [{ ...write, guard: and(write.guard, equal(write.owner, '1')), at }],
      })
    })
  const shown = result && mapTaint(taintOfRows(formula, result), (term) => and(when, run.alive, term))
  return {
    move,
    when,
    run,
    writes,
    ...played,
    reveals: joinTaints(formula, [shown, ...(stage.bounded ? [] : run.told), ...copies]),
  }
}

/** One statement, which is of any one of the moves. */
export interface Turn {
  readonly plays: readonly Play[]
  readonly state: State
  /** That it is sent, and raises no error. */
  readonly succeeds: Term
}

export function turn(moves: readonly Move[], stage: Stage, state: State): Turn {
  const { formula } = stage
  const choice = formula.fresh('Int')
  const plays = moves.map((move, at) => play(move, stage, state, equal(choice, numeral(at))))
  const succeeds = formula.any(...plays.map(({ when, run }) => and(when, run.alive)))
  return { plays, state: [...state, ...plays.flatMap(({ writes }) => writes)], succeeds }
}
