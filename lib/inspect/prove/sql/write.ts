import type { DatabaseModel } from '../../../analysis/database-model.js'
import { remember } from '../../../analysis/remember.js'
import { groupBy } from '../../../base/group-by.js'
import { displayRelation } from '../../../base/sql-text.js'
import type { Column, Relation } from '../../../catalog/catalog.js'
import { and, equal, FALSE, implies, not, numeral, or, type Term, TRUE } from '../logic/terms.js'
import { cellOf, isFilled, keysOf, passesChecks, refersTo, sameKey } from './constraints.js'
import {
  type Change,
  demand,
  type Frame,
  forRow,
  repeatedly,
  type StoredRow,
  type WriteCommand,
} from './machine.js'
import { allows, reordered, storedRows, storedValue } from './read.js'
import { fire } from './triggers.js'
import { cast } from './types.js'
import {
  type Cells,
  choose,
  fresh,
  guess,
  lazily,
  listed,
  NULL,
  type Row,
  some,
  type Value,
} from './value.js'

/** The foreign keys that lead to each table. */
const referrersOf = remember(({ catalog }: DatabaseModel) =>
  groupBy(
    catalog.relations.flatMap((child) => child.foreignKeys.map((key) => ({ child, key }))),
    ({ key }) => key.target,
  ),
)

let inserted = 0

function extrasOf(table: Relation): Relation<'rules' | 'generations'> {
  return table as unknown as Relation<'rules' | 'generations'>
}

export function defaultOf(table: Relation, column: Column, frame: Frame): Value {
  const text = column.identity ? 'nextval(null)' : (column.default ?? column.domainDefault)
  return text === null ? NULL : storedValue(text, table, listed([]), frame)
}

function proposed(table: Relation, { old, given, names }: Change, frame: Frame): Cells {
  const values = table.columns.map((column, place) => {
    const value = given.get(column.name)
    const named = value ? (names?.get(column.name) ?? TRUE) : FALSE
    const type = frame.run.schema.typeOf(table, column.name)
    const otherwise =
      named === TRUE ? NULL : old ? old.at(place) : cast(defaultOf(table, column, frame), type, frame)
    return choose(frame.formula, named, cast(value ?? NULL, type, frame), otherwise)
  })
  return listed(values)
}

function generated(table: Relation, at: Cells, frame: Frame): Cells {
  return lazily((place) => {
    const name = table.columns[place]?.name ?? ''
    const expression = extrasOf(table).generations.find(({ column }) => column === name)?.expression
    return expression
      ? cast(storedValue(expression, table, at, frame), frame.run.schema.typeOf(table, name), frame)
      : at(place)
  })
}

/** Whether another row has one of its unique keys. */
function conflictOf(table: Relation, at: Cells, old: StoredRow | undefined, frame: Frame): Term {
  const keys = keysOf(table).filter((key) => key.every((name) => frame.run.schema.matters(table, name)))
  if (keys.length === 0) return FALSE
  return some(frame.formula, storedRows(table, { ...frame, snapshot: frame.run.state }), (other) =>
    and(
      old ? not(equal(other.id, old.id)) : TRUE,
      or(...keys.map((key) => sameKey(table, key, at, other.at))),
    ),
  )
}

/** A search must find rows that the server would take. A proof is the stronger for leaving foreign keys out. */
function demandParents(table: Relation, at: Cells, frame: Frame): void {
  const { run, formula } = frame
  for (const key of table.foreignKeys) {
    const [parent] = run.schema.model.index.relations([key.target])
    if (!parent || parent.isPartition || key.deferrable) continue
    const rows = run.world.scan(parent, run.state, [])
    const holds = formula.fresh('Bool')
    const found = some(formula, rows, (row) => refersTo(table, at, key, parent, row.at))
    // The replay makes any parent that the search does not look at.
    const needs = [holds, run.world.scan(parent, [], [])[0]?.guard ?? holds]
    formula.axiom(needs, implies(and(holds, isFilled(table, at, key.columns)), found))
    demand(frame, holds)
  }
}

/** What foreign keys do to the rows that refer to one which was deleted or changed. */
function cascade(table: Relation, old: Cells, at: Cells | undefined, frame: Frame): void {
  const { run, formula, machine } = frame
  const { model } = run.schema
  for (const parent of [table, ...model.index.descendants(table)]) {
    for (const { child, key } of referrersOf(model).get(parent.id) ?? []) {
      const action = at ? key.onUpdate : key.onDelete
      const lost = at ? not(sameKey(table, key.targetColumns, old, at)) : TRUE
      const stays = key.targetColumns.every(
        (name) => at && cellOf(table, at, name) === cellOf(table, old, name),
      )
      const acts = action !== 'no action' && action !== 'restrict'
      if (stays || (!acts && !run.world.bounded)) continue
      const owner = model.graph.identity(child.owner)
      const inner = { ...frame, snapshot: run.state, identity: owner, reader: { ...owner, bypasses: true } }
      const rows = (
        acts ? storedRows(child, inner) : run.world.scan(run.schema.storeOf(child), run.state, [])
      ).map((row) => ({
        ...row,
        guard: formula.all(row.guard, lost, refersTo(child, row.at, key, table, old)),
      }))
      if (!acts) {
        const holds = formula.fresh('Bool')
        const first = run.world.scan(run.schema.storeOf(child), [], [])[0]?.guard ?? holds
        formula.axiom([holds, first], implies(holds, not(some(formula, rows))))
        demand(frame, holds)
        continue
      }
      const changes = rows.map((row): Change => {
        const vars = [...frame.vars, ...row.vars]
        const value = (name: string, place: number): Value => {
          if (action === 'cascade' && at) return cellOf(table, at, key.targetColumns[place] as string)
          const column = child.columns.find((own) => own.name === name) as Column
          const reset = action === 'set null' ? NULL : defaultOf(child, column, { ...inner, vars })
          // From PostgreSQL 15 the action may name some of the columns only.
          const spared = key.columns.length > 1 ? formula.fresh('Bool', vars) : FALSE
          return choose(formula, spared, cellOf(child, row.at, name), reset)
        }
        const deletes = action === 'cascade' && !at
        return {
          ...row,
          old: row,
          given: new Map(deletes ? [] : key.columns.map((name, place) => [name, value(name, place)])),
        }
      })
      machine.write(child, action === 'cascade' && !at ? 'delete' : 'update', changes, inner)
    }
  }
}

function followUp(
  table: Relation,
  command: WriteCommand,
  row: NonNullable<Parameters<typeof fire>[0]['row']>,
  frame: Frame,
): void {
  if (row.old) cascade(table, row.old, command === 'delete' ? undefined : row.at, frame)
  fire({ table, command, timing: 'after', row }, frame)
}

/**
 * A write that leads to another of its kind may go on for ever. The second is followed for any row that can be
 * written at all, which stands for all the later ones.
 */
function followUpAny(table: Relation, command: WriteCommand, frame: Frame): void {
  const { formula, run } = frame
  const anywhere = { ...frame, when: TRUE, snapshot: run.state }
  repeatedly(frame, () => {
    run.alive = TRUE
    for (const row of storedRows(table, anywhere)) {
      // A proof fails anyway if a row that is not the first's is changed.
      if (run.world.timeless && !row.written) continue
      const inner = forRow(anywhere, row)
      const [old] = command === 'insert' ? [] : [row]
      const [next] = storedRows(table, inner).filter(({ written }) => written)
      const at =
        command === 'update'
          ? run.world.timeless && next
            ? next.at
            : lazily(() => fresh(formula, inner.vars))
          : row.at
      const last = command === 'update' && run.world.timeless && next ? forRow(inner, next) : inner
      followUp(table, command, { old: old?.at, at, names: () => formula.fresh('Bool', last.vars) }, last)
    }
  })
}

function writeRow(door: Relation, command: WriteCommand, change: Change, outer: Frame, depth: number): Row {
  const { run, formula } = outer
  const { world, schema } = run
  const table = schema.storeOf(door)
  const start = forRow(outer, change)
  const names = (column: string): Term =>
    change.given.has(column) ? (change.names?.get(column) ?? TRUE) : FALSE
  const old = change.old && reordered(change.old.at, door, table, start)
  const wanted =
    command === 'delete' ? (old as Cells) : reordered(proposed(door, change, start), door, table, start)
  const before = fire({ table, command, timing: 'before', row: { old, at: wanted, names } }, start)
  const at = command === 'delete' ? wanted : generated(table, before.at, start)
  let frame = forRow(start, { vars: [], guard: before.kept })
  let proceeds = TRUE
  if (command !== 'delete') {
    const required = table.columns.filter(({ name, notNull }) => notNull && schema.matters(table, name))
    demand(frame, allows(door, command, 'withCheck', reordered(at, table, door, frame), frame))
    demand(
      frame,
      and(
        isFilled(
          table,
          at,
          required.map(({ name }) => name),
        ),
        passesChecks(table, at, frame),
      ),
    )
    demand(frame, world.assumed(table, at))
    // In an update of many rows, the row that has the key may have given it up already.
    const racing = command === 'update' && frame.vars.length > 0 && !world.timeless
    const conflict = racing ? FALSE : conflictOf(table, at, change.old, frame)
    if (change.proceeds) proceeds = change.proceeds(reordered(at, table, door, frame), frame, conflict)
    frame = forRow(frame, { vars: [], guard: proceeds })
    demand(frame, not(conflict))
  }
  const id =
    change.old?.id ?? (frame.vars.length > 0 ? formula.fresh('Int', frame.vars) : numeral(-++inserted))
  const guard = formula.all(frame.when, run.alive)
  const owner = change.old?.owner ?? '1'
  run.state = [...run.state, { table, command, vars: frame.vars, guard, id, owner, written: true, at, old }]
  if (world.bounded && command !== 'delete') demandParents(table, at, frame)
  if (depth === 0) followUp(table, command, { old, at, names }, frame)
  return {
    vars: change.vars,
    guard: formula.all(change.guard, before.kept, proceeds, run.alive),
    at: reordered(at, table, door, frame),
  }
}

/** Writes rows that the USING clauses have let through, and gives them as RETURNING sees them. */
export function write(
  door: Relation,
  command: WriteCommand,
  changes: readonly Change[],
  outer: Frame,
): Row[] {
  const { run, formula } = outer
  const table = run.schema.storeOf(door)
  const step = `write ${table.id} ${command} ${outer.identity.name}`
  const depth = outer.stack.filter((entry) => entry === step).length
  const frame = { ...outer, stack: [...outer.stack, step] }
  for (const rule of extrasOf(door).rules.filter(
    ({ state, commands }) => state === 'enabled' && commands.includes(command),
  ))
    run.unknown.add(`the rule ${rule.name} of ${displayRelation(door)}`)
  if (door.view) run.unknown.add(`a write to the view ${displayRelation(door)}`)
  if (door.kind === 'foreign table') run.outside.add(displayRelation(door))
  fire({ table: door, command, timing: 'before' }, frame)
  const rows = changes.map((change): Row => {
    if (change.guard === FALSE || door.view)
      return { ...change, at: lazily(() => guess(formula, frame.vars, 'a write to a view')) }
    const { alive, state } = run
    const row = writeRow(door, command, change, frame, depth)
    if (change.vars.length === 0) return row
    // What one of many rows raises says nothing of the others. Nor do its triggers see what theirs wrote.
    run.alive = alive
    if (!run.world.timeless && run.state.length > state.length + 1)
      run.state = run.state.map((done, at) =>
        at < state.length || isPlain(done, table) ? done : { ...done, command: 'unknown' },
      )
    return row
  })
  if (depth === 1 && !run.world.bounded) followUpAny(table, command, frame)
  fire({ table: door, command, timing: 'after' }, frame)
  return rows
}

function isPlain(done: { table: Relation; command: string }, table: Relation): boolean {
  return (
    done.table === table &&
    done.table.triggers.length === 0 &&
    !done.table.foreignKeys.some(({ target }) => target === table.id)
  )
}
