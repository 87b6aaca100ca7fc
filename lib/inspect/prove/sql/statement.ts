import type { DeleteStmt, InsertStmt, Node, RangeVar, UpdateStmt } from 'libpg-query'
import { itemsOf } from '../../../analysis/expression/parse-tree.js'
import type { Column, Relation } from '../../../catalog/catalog.js'
import { and, not, or, type Term, TRUE } from '../logic/terms.js'
import { sameKey } from './constraints.js'
import { inside, type Joined, rowsFrom } from './from.js'
import { type Change, type Frame, forRow, type StoredRow, Unmodelled } from './machine.js'
import { relationsNamed } from './names.js'
import { allows, columnNames, storedRows } from './read.js'
import { project, select, withTables } from './select.js'
import { type Cells, isTrue, listed, NULL, type Row, type Rows, some, type Value } from './value.js'
import { defaultOf } from './write.js'

type Writing = InsertStmt & UpdateStmt & DeleteStmt

function targetOf(relation: RangeVar = {}, frame: Frame): { table: Relation; alias: string } {
  const [table, other] = relationsNamed(relation, frame)
  if (!table || other || table.view || !relation.inh) throw new Unmodelled(`a write to ${relation.relname}`)
  return { table, alias: relation.alias?.aliasname ?? table.name }
}

function columnOf(table: Relation, target: Node | undefined): Column {
  const { name, indirection } = target && 'ResTarget' in target ? target.ResTarget : {}
  const column = table.columns.find((own) => own.name === name)
  if (!column || indirection) throw new Unmodelled('an assignment to a part of a column')
  return column
}

function assigned(table: Relation, column: Column, node: Node | undefined, frame: Frame): [string, Value] {
  if (node && 'MultiAssignRef' in node) throw new Unmodelled('an assignment to several columns')
  return [
    column.name,
    node && 'SetToDefault' in node ? defaultOf(table, column, frame) : frame.machine.value(node, frame),
  ]
}

function assignments(table: Relation, targets: readonly Node[] = [], frame: Frame): Map<string, Value> {
  const pairs = targets.map((target) =>
    assigned(table, columnOf(table, target), 'ResTarget' in target ? target.ResTarget.val : undefined, frame),
  )
  return new Map(pairs)
}

/** Whether a statement reaches a row. The select policies apply too, if it reads any column. */
function reached(table: Relation, command: 'update' | 'delete', row: StoredRow, outer: Frame): Term {
  const frame = forRow(outer, row)
  const visible = allows(table, 'select', 'using', row.at, frame)
  const blind =
    visible === TRUE || frame.run.world.bounded ? visible : frame.formula.fresh('Bool', frame.vars)
  return frame.formula.all(row.guard, allows(table, command, 'using', row.at, frame), or(visible, blind))
}

function insertChanges({ cols, selectStmt, override }: Writing, table: Relation, frame: Frame): Change[] {
  if (override === 'OVERRIDING_USER_VALUE') throw new Unmodelled('OVERRIDING USER VALUE')
  const columns = cols?.map((target) => columnOf(table, target)) ?? table.columns
  const query = selectStmt && 'SelectStmt' in selectStmt ? selectStmt.SelectStmt : undefined
  if (!query) return [{ vars: [], guard: TRUE, given: new Map() }]
  if (query.valuesLists && !query.withClause && !query.limitCount && !query.limitOffset) {
    return query.valuesLists.map((list) => {
      const given = itemsOf(list).map((item, at) => assigned(table, columns[at] as Column, item, frame))
      return { vars: [], guard: TRUE, given: new Map(given) }
    })
  }
  const { names, rows } = select(query, frame)
  return rows.map(({ vars, guard, at }) => ({
    vars,
    guard,
    given: new Map(names.map((_, place) => [columns[place]?.name ?? '', at(place)])),
  }))
}

function insert(statement: Writing, table: Relation, alias: string, frame: Frame): Row[] {
  const { formula, machine, run } = frame
  const { onConflictClause: clause, returningClause } = statement
  const changes = insertChanges(statement, table, frame)
  if (!clause) return machine.write(table, 'insert', changes, frame)
  const updates = clause.action === 'ONCONFLICT_UPDATE'
  const key = (clause.infer?.indexElems ?? []).map(
    (item) => ('IndexElem' in item && item.IndexElem.name) || '',
  )
  if (updates && (returningClause || key.length === 0 || key.includes('')))
    throw new Unmodelled('ON CONFLICT')
  const names = columnNames(table)
  const proceeds = (at: Cells, inner: Frame, conflict: Term): Term => {
    // The conflict may be on a key that is not modelled.
    const skipped = run.world.bounded ? conflict : or(conflict, formula.fresh('Bool', inner.vars))
    if (!updates) return not(skipped)
    const others = storedRows(table, { ...inner, snapshot: run.state }).map((old) => ({
      ...old,
      guard: formula.all(old.guard, sameKey(table, key, at, old.at)),
    }))
    const hits = others.map((old): Change => {
      const sources = [
        { alias, names, at: old.at },
        { alias: 'excluded', names, at },
      ]
      const within = inside(inner, { ...old, sources })
      const passes = clause.whereClause ? isTrue(machine.value(clause.whereClause, within)) : TRUE
      const guard = formula.all(reached(table, 'update', old, inner), passes)
      return { vars: old.vars, guard, old, given: assignments(table, clause.targetList, within) }
    })
    machine.write(table, 'update', hits, inner)
    return and(not(skipped), not(some(formula, others)))
  }
  return machine.write(
    table,
    'insert',
    changes.map((change) => ({ ...change, proceeds })),
    frame,
  )
}

function modify(statement: Writing, command: 'insert' | 'update' | 'delete', outer: Frame): Rows {
  const frame = withTables(statement.withClause, outer)
  const { table, alias } = targetOf(statement.relation, frame)
  const names = columnNames(table)
  const joins: Joined[] = []
  const changesOf = (old: StoredRow): Change[] => {
    const guard = reached(table, command as 'update' | 'delete', old, frame)
    const start = { vars: old.vars, guard, sources: [{ alias, names, at: old.at }] }
    return rowsFrom(
      statement.fromClause ?? statement.usingClause ?? [],
      statement.whereClause,
      frame,
      start,
    ).map((joined) => {
      joins.push(joined)
      return { ...joined, old, given: assignments(table, statement.targetList, inside(frame, joined)) }
    })
  }
  const written =
    command === 'insert'
      ? insert(statement, table, alias, frame)
      : frame.machine.write(table, command, storedRows(table, frame).flatMap(changesOf), frame)
  let labels: string[] = []
  const rows = written.map((row, place) => {
    const sources = [{ alias, names, at: row.at }, ...(joins[place]?.sources.slice(1) ?? [])]
    const result = project(statement.returningClause?.exprs ?? [], inside(frame, { ...row, sources }))
    labels = result.names
    return { ...row, at: listed(result.values) }
  })
  return { names: labels, rows }
}

export function runStatement(node: Node, frame: Frame, anyRow = false): Rows {
  if ('SelectStmt' in node) return select(node.SelectStmt, frame, anyRow)
  if ('InsertStmt' in node) return modify(node.InsertStmt, 'insert', frame)
  if ('UpdateStmt' in node) return modify(node.UpdateStmt, 'update', frame)
  if ('DeleteStmt' in node) return modify(node.DeleteStmt, 'delete', frame)
  if (!('ReturnStmt' in node) && !('NotifyStmt' in node))
    throw new Unmodelled(`a statement of the kind ${Object.keys(node)[0]}`)
  const value = 'ReturnStmt' in node ? frame.machine.value(node.ReturnStmt.returnval, frame) : NULL
  return { names: ['?column?'], rows: [{ vars: [], guard: TRUE, at: listed([value]) }] }
}
