import type { FuncCall, Node, SelectStmt, WithClause } from 'libpg-query'
import { itemsOf, namesOf, outerNodesOf } from '../../../analysis/expression/parse-tree.js'
import { and, FALSE, ite, not, TRUE } from '../logic/terms.js'
import { AGGREGATE, isScalar, SPREADING } from './built-ins.js'
import { scalarOf } from './call.js'
import { inside, type Joined, NO_SOURCES, possible, rowsFrom } from './from.js'
import { type Frame, forRow, Unmodelled } from './machine.js'
import { nameOf, routinesCalled } from './names.js'
import { pickRow } from './pick-row.js'
import {
  condition,
  guess,
  isFalse,
  isTrue,
  listed,
  type Row,
  type Rows,
  some,
  taintOf,
  taintOfRows,
  type Value,
  valuesOf,
  where,
} from './value.js'

type CallNode = Node & { FuncCall: FuncCall }

/** The calls that belong to this query, and not to a subquery. */
function callsIn(tree: unknown): CallNode[] {
  return outerNodesOf(tree).flatMap((node) => {
    if ('SubLink' in node) return callsIn(node.SubLink.testexpr)
    return [...('FuncCall' in node ? [node] : []), ...callsIn(Object.values(node))]
  })
}

function sortOf({ FuncCall: call }: CallNode, frame: Frame): 'scalar' | 'set' | 'aggregate' {
  const routines = routinesCalled(call, frame)
  const name = nameOf(call)
  if (call.over) throw new Unmodelled('a window function')
  if (routines.length > 0) return routines.some(({ returnsSet }) => returnsSet) ? 'set' : 'scalar'
  if (AGGREGATE.test(name)) return 'aggregate'
  if (SPREADING.test(name)) return 'set'
  const compiled = frame.run.schema.model.catalog.routines.filter((routine) => routine.name === name)
  if (isScalar(name) || (compiled.length > 0 && !compiled.some(({ returnsSet }) => returnsSet)))
    return 'scalar'
  throw new Unmodelled(`the function ${name}`)
}

function labelOf(node: Node | undefined): string {
  if (node && 'ResTarget' in node) return node.ResTarget.name ?? labelOf(node.ResTarget.val)
  if (node && 'TypeCast' in node) return labelOf(node.TypeCast.arg)
  if (node && 'FuncCall' in node) return nameOf(node.FuncCall)
  return (node && 'ColumnRef' in node && namesOf(node.ColumnRef.fields).at(-1)) || '?column?'
}

/** A select list or a RETURNING list, for the row that the frame is inside. */
export function project(targets: readonly Node[], frame: Frame): { names: string[]; values: Value[] } {
  const columns = targets.flatMap((target) => {
    const inner = 'ResTarget' in target ? target.ResTarget.val : target
    const last = inner && 'A_Indirection' in inner ? inner.A_Indirection.indirection?.at(-1) : undefined
    if (last && 'A_Star' in last) throw new Unmodelled('the fields of a composite value')
    const parts = inner && 'ColumnRef' in inner ? namesOf(inner.ColumnRef.fields) : []
    if (parts.at(-1) !== '*') return [{ name: labelOf(target), value: frame.machine.value(target, frame) }]
    const all = parts.length > 1 ? [frame.machine.value(inner, frame).fields] : (frame.levels[0] ?? [])
    const names = all.flatMap((fields) => fields?.names ?? [])
    // A join with USING gives such a column once.
    if (all.some((fields) => !fields) || new Set(names).size < names.length)
      throw new Unmodelled('a * over a join')
    return all
      .flatMap((fields) => (fields ? valuesOf(fields) : []))
      .map((value, at) => ({ name: names[at] ?? '', value }))
  })
  return { names: columns.map(({ name }) => name), values: columns.map(({ value }) => value) }
}

function aggregate(call: FuncCall, group: readonly Joined[], frame: Frame): Value {
  const { machine, formula, vars } = frame
  const name = nameOf(call)
  const rows = group.map((joined): Row => {
    const inner = inside(frame, joined)
    const passes = call.agg_filter ? isTrue(machine.value(call.agg_filter, inner)) : TRUE
    const values = (call.args ?? []).map((arg) => machine.value(arg, inner))
    return { vars: joined.vars, guard: formula.all(joined.guard, passes), at: listed(values) }
  })
  const taint = name === 'count' ? undefined : taintOfRows(formula, { names: ['', ''], rows })
  const filled = call.agg_star ? rows : where(formula, rows, ({ at }) => not(at(0).isNull))
  const any = some(formula, filled)
  if (name === 'count') {
    const count = formula.guess('Int', vars, 'a count')
    return {
      isNull: FALSE,
      term: formula.share('Int', ite(any, ite(`(> ${count} 0)`, count, '1'), '0')),
      type: 'int8',
    }
  }
  if (name === 'array_agg' && !rows.some(({ at }) => at(0).items || at(0).type?.endsWith('[]')))
    return { isNull: not(some(formula, rows)), term: formula.fresh('Int', vars), items: rows }
  if (name === 'min' || name === 'max') return pickRow({ names: [''], rows: filled }, frame).at(0)
  if (!/^(bool_|every)/.test(name)) return guess(formula, vars, `the aggregate ${name}`, taint)
  const decides = some(formula, rows, ({ at }) => (name === 'bool_or' ? isTrue(at(0)) : isFalse(at(0))))
  const other = and(any, not(decides))
  return name === 'bool_or' ? condition(formula, decides, other) : condition(formula, other, decides)
}

/** Some of the rows, and no telling which. */
function thinned({ names, rows }: Rows, { formula, vars }: Frame, what: string): Rows {
  return { names, rows: where(formula, rows, (row) => formula.guess('Bool', [...vars, ...row.vars], what)) }
}

function plainSelect(query: SelectStmt, frame: Frame): Rows {
  const { targetList = [], groupClause, havingClause, sortClause, distinctClause } = query
  const { formula, machine } = frame
  if (groupClause?.some((item) => 'GroupingSet' in item) || query.intoClause)
    throw new Unmodelled('grouping sets or INTO')
  const calls = callsIn([targetList, havingClause, sortClause])
  const [set, ...more] = calls.filter((call) => sortOf(call, frame) === 'set')
  if (more.length > 0) throw new Unmodelled('two sets in one select list')
  const aggregates = calls.filter((call) => sortOf(call, frame) === 'aggregate')
  const input = rowsFrom(query.fromClause ?? [], query.whereClause, frame)
  const whole = !groupClause && (aggregates.length > 0 || havingClause)
  let names: string[] = []
  const rows = (whole ? [NO_SOURCES] : input).flatMap((joined) => {
    const bound = new Map<Node, Value>()
    for (const call of aggregates) {
      const value = aggregate(call.FuncCall, input, frame)
      bound.set(
        call,
        groupClause
          ? guess(formula, [...frame.vars, ...joined.vars], 'GROUP BY', taintOf(formula, [value]))
          : value,
      )
    }
    const inner = { ...inside(frame, joined), bound }
    const kept = havingClause ? isTrue(machine.value(havingClause, inner)) : TRUE
    // These only order the rows, but they may call a function that writes.
    for (const call of callsIn([sortClause, distinctClause, groupClause]))
      machine.value(call, { ...inner, certain: false })
    const spread = set && machine.rowsOf(set, inner)
    return (spread?.rows ?? [{ vars: [], guard: TRUE, at: listed([]) }]).map((item): Row => {
      const last = forRow(inner, item)
      const all =
        set && spread ? new Map([...bound, [set, scalarOf({ ...spread, rows: [item] }, last)]]) : bound
      const result = project(targetList, { ...last, bound: all })
      names = result.names
      const guard = formula.all(joined.guard, kept, item.guard)
      return { vars: [...joined.vars, ...item.vars], guard, at: listed(result.values) }
    })
  })
  const result = { names, rows: possible(rows) }
  return distinctClause?.some((item) => Object.keys(item).length > 0)
    ? thinned(result, frame, 'DISTINCT ON')
    : result
}

export function withTables(clause: WithClause | undefined, outer: Frame): Frame {
  if (clause?.recursive) throw new Unmodelled('a recursive query')
  let frame = outer
  for (const item of clause?.ctes ?? []) {
    const { ctename = '', ctequery, aliascolnames } = 'CommonTableExpr' in item ? item.CommonTableExpr : {}
    if (!ctequery) throw new Unmodelled('a WITH clause')
    const { names, rows } = frame.machine.statement(ctequery, { ...frame, certain: false })
    const table = { names: names.map((name, at) => namesOf(aliascolnames)[at] ?? name), rows }
    frame = { ...frame, commonTables: new Map([...frame.commonTables, [ctename, table]]) }
  }
  return frame
}

function unlimited(query: SelectStmt, frame: Frame): Rows {
  const { valuesLists, op, larg, rarg } = query
  if (valuesLists) {
    const lists = valuesLists.map((list) => itemsOf(list).map((item) => frame.machine.value(item, frame)))
    const names = (lists[0] ?? []).map((_, at) => `column${at + 1}`)
    return { names, rows: lists.map((values) => ({ vars: [], guard: TRUE, at: listed(values) })) }
  }
  if (!larg || !rarg) return plainSelect(query, frame)
  const [left, right] = [larg, rarg].map((side) => select(side, { ...frame, certain: false })) as [Rows, Rows]
  return op === 'SETOP_UNION'
    ? { ...left, rows: [...left.rows, ...right.rows] }
    : thinned(left, frame, 'EXCEPT or INTERSECT')
}

export function select(query: SelectStmt, outer: Frame, anyRow = false): Rows {
  const { limitCount, limitOffset, lockingClause } = query
  const count = limitCount && 'A_Const' in limitCount ? (limitCount.A_Const.ival?.ival ?? 0) : 0
  const cut = limitOffset || (limitCount && !(anyRow && count > 0))
  const frame = withTables(query.withClause, cut ? { ...outer, certain: false } : outer)
  const rows = { ...unlimited(query, frame), sorted: query.sortClause !== undefined }
  // A lock also asks the update policies, and may skip rows.
  return cut || lockingClause ? thinned(rows, frame, cut ? 'LIMIT' : 'FOR UPDATE') : rows
}
