import type { Node } from 'libpg-query'
import { isFiltered } from '../../../analysis/access/privileges.js'
import { CLAUSE_PREFIX } from '../../../analysis/expression/expression-reader.js'
import { covers, type Side, sideApplied } from '../../../analysis/guard.js'
import { displayRelation } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import type { Command } from '../../../policy/security-state.js'
import { and, FALSE, or, type Term, TRUE } from '../logic/terms.js'
import { attempt, type Frame, forRow, isolated, type StoredRow, Unmodelled } from './machine.js'
import { type Cells, fresh, guess, isTrue, lazily, type Rows, type Value, where } from './value.js'

export function columnNames({ columns }: Relation): string[] {
  return columns.map(({ name }) => name)
}

/** An expression from the catalog, on a row of the table. */
export function storedValue(text: string, table: Relation, at: Cells, frame: Frame): Value {
  const [statement] = frame.run.schema.model.parser.statements(CLAUSE_PREFIX + text) ?? []
  const node: Node | undefined =
    statement && 'SelectStmt' in statement ? statement.SelectStmt.targetList?.[0] : undefined
  const inner = isolated(frame, [{ alias: table.name, names: columnNames(table), at }])
  if (node) return frame.machine.value(node, inner)
  frame.run.unknown.add(`an expression of ${displayRelation(table)} that cannot be parsed`)
  return guess(frame.formula, frame.vars, 'an expression that cannot be parsed')
}

/** Whether the policies let the frame's role at a row. */
export function allows(table: Relation, command: Command, side: Side, at: Cells, frame: Frame): Term {
  const { reader, formula, stack } = frame
  if (!isFiltered(reader, table)) return TRUE
  const key = `policy ${table.id} ${command} ${reader.name}`
  if (stack.includes(key)) {
    // PostgreSQL refuses a policy that reads its own table, unless a function lies between.
    const direct = stack.slice(stack.lastIndexOf(key)).every((step) => step.startsWith('policy '))
    return direct
      ? FALSE
      : formula.guess('Bool', frame.vars, `the recursion in the policies of ${displayRelation(table)}`)
  }
  const inner = { ...frame, stack: [...stack, key] }
  const terms = (kind: string): Term[] =>
    table.policies
      .filter(
        (policy) =>
          policy.kind === kind &&
          covers(policy, command) &&
          policy.roles.some((role) => reader.holds.has(role)),
      )
      .flatMap((policy) => policy[sideApplied(policy, side)] ?? [])
      .map((text) => isTrue(storedValue(text, table, at, inner)))
  const opened = or(...terms('permissive'))
  return opened === FALSE ? FALSE : formula.all(and(opened, ...terms('restrictive')))
}

/** The cells of a row of `from`, in the order of the columns of `to`. A partition may have another order. */
export function reordered(at: Cells, from: Relation, to: Relation, { formula, vars }: Frame): Cells {
  if (from === to) return at
  return lazily((place) => {
    const found = from.columns.findIndex(({ name }) => name === to.columns[place]?.name)
    return found < 0 ? fresh(formula, vars) : at(found)
  })
}

/** The rows of a table or of a partition, whatever its policies say. */
export function storedRows(table: Relation, frame: Frame): StoredRow[] {
  const { run, formula } = frame
  const store = run.schema.storeOf(table)
  run.scanned.add(store)
  const rows = run.world.scan(store, frame.snapshot, frame.vars)
  if (store === table) return [...rows]
  return rows.map((row) => {
    const inner = forRow(frame, row)
    const inside = formula.guess('Bool', inner.vars, `the bounds of ${displayRelation(table)}`)
    return { ...row, guard: formula.all(row.guard, inside), at: reordered(row.at, store, table, inner) }
  })
}

function viewRows(view: Relation, frame: Frame): Rows {
  const { run, machine } = frame
  const { graph, parser } = run.schema.model
  const owner = graph.identity(view.owner)
  const stored = view.kind === 'materialized view'
  const inner: Frame = {
    ...isolated(frame),
    identity: stored ? owner : frame.identity,
    reader: view.view?.invoker ? frame.identity : owner,
    stack: [...frame.stack, `view ${view.id}`],
  }
  if (frame.stack.includes(`view ${view.id}`))
    throw new Unmodelled(`the recursion in ${displayRelation(view)}`)
  const [query] = parser.statements(view.query?.definition ?? '') ?? []
  if (!query) run.unknown.add(`the query of ${displayRelation(view)}`)
  const names = columnNames(view)
  const anything = (what: string): Rows => {
    // Whoever refreshed it may have had any context.
    const reader = stored ? { ...owner, bypasses: true } : inner.reader
    return unknownRows(names, machine.opaque(query, { ...inner, reader }, what), frame, what)
  }
  if (stored || !query || !('SelectStmt' in query))
    return anything(`the contents of ${displayRelation(view)}`)
  return attempt<Rows>(() => ({ names, rows: machine.select(query.SelectStmt, inner).rows }), anything)
}

/** Any rows at all, whose values may come from wherever `origin` does. */
export function unknownRows(names: readonly string[], origin: Value, frame: Frame, what: string): Rows {
  const { formula, run } = frame
  const own = run.world.bounded ? [] : [formula.variable()]
  const vars = [...frame.vars, ...own]
  const at = lazily(() => guess(formula, vars, what, origin.taint))
  return { names, rows: [{ vars: own, guard: formula.guess('Bool', vars, what), at }] }
}

export function read(relation: Relation, frame: Frame): Rows {
  if (relation.view) return viewRows(relation, frame)
  const rows = where(frame.formula, storedRows(relation, frame), (row) =>
    allows(relation, 'select', 'using', row.at, forRow(frame, row)),
  )
  return { names: columnNames(relation), rows }
}
