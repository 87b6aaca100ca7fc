import type { Alias, JoinExpr, Node, RangeVar } from 'libpg-query'
import { itemsOf, namesOf } from '../../../analysis/expression/parse-tree.js'
import { and, FALSE, not, type Term, TRUE } from '../logic/terms.js'
import { type Frame, forRow, type Source, Unmodelled } from './machine.js'
import { nameOf, relationsNamed } from './names.js'
import { compare } from './types.js'
import { isTrue, listed, type Rows, renamed, type Value } from './value.js'

/** The most combinations of rows that one FROM clause may have. */
const MAX_COMBINATIONS = 2000

/** A row of each entry of a FROM clause. */
export interface Joined {
  readonly vars: readonly string[]
  readonly guard: Term
  readonly sources: readonly Source[]
}

export const NO_SOURCES: Joined = { vars: [], guard: TRUE, sources: [] }

export function inside(frame: Frame, joined: Joined): Frame {
  const certain = frame.certain && joined.sources.length === 0
  return { ...forRow(frame, joined), certain, levels: [joined.sources, ...frame.levels] }
}

function aliased({ names, rows }: Rows, name: string, alias: Alias | undefined): Joined[] {
  const given = namesOf(alias?.colnames)
  const own = alias?.aliasname ?? name
  const columns = names.map((column, at) => given[at] ?? (column || own))
  return rows.map(({ vars, guard, at }) => ({ vars, guard, sources: [{ alias: own, names: columns, at }] }))
}

function named(table: RangeVar, frame: Frame): Rows {
  const common = table.schemaname === undefined && frame.commonTables.get(table.relname ?? '')
  if (common) return { ...common, rows: renamed(frame.formula, common.rows) }
  const [relation, other] = relationsNamed(table, frame)
  if (!relation || other || !table.inh) throw new Unmodelled(`the table ${table.relname}`)
  return frame.machine.read(relation, frame)
}

function pair(left: Joined, right: Joined, { formula }: Frame): Joined {
  return {
    vars: [...left.vars, ...right.vars],
    guard: formula.all(left.guard, right.guard),
    sources: [...left.sources, ...right.sources],
  }
}

export function possible<J extends { readonly guard: Term }>(all: readonly J[]): J[] {
  if (all.length > MAX_COMBINATIONS) throw new Unmodelled('a join of too many tables')
  const kept = all.filter(({ guard }) => guard !== FALSE)
  return kept.length > 0 ? kept : all.slice(0, 1)
}

/** Gives the rows of `item` for a row of the entries before it. */
function beside(item: Node | undefined, frame: Frame): (left: Joined) => Joined[] {
  if (item && 'RangeVar' in item) {
    const rows = entry(item, frame)
    return () => rows
  }
  const sees = !item || !('RangeSubselect' in item) || item.RangeSubselect.lateral
  return (left) => entry(item, sees ? inside(frame, left) : forRow(frame, left))
}

function join(
  { jointype, larg, rarg, quals, usingClause, isNatural, alias }: JoinExpr,
  frame: Frame,
): Joined[] {
  const { formula, machine } = frame
  if (isNatural || alias || (jointype !== 'JOIN_INNER' && jointype !== 'JOIN_LEFT'))
    throw new Unmodelled('a natural, right or full join')
  const lefts = entry(larg, frame)
  const rightsOf = beside(rarg, frame)
  const column = ({ sources }: Joined, name: string): Value => {
    const source = sources.find(({ names }) => names.includes(name))
    if (!source) throw new Unmodelled(`the name ${name}`)
    return source.at(source.names.indexOf(name))
  }
  const joined = lefts.flatMap((left) => {
    const rights = rightsOf(left).map((right) => {
      const inner = inside(frame, pair(left, right, frame))
      const tests = namesOf(usingClause).map((name) =>
        compare('=', column(left, name), column(right, name), inner),
      )
      if (quals) tests.push(machine.value(quals, inner))
      return { ...right, guard: formula.all(right.guard, ...tests.map(isTrue)) }
    })
    const matched = rights.map((right) => pair(left, right, frame))
    if (jointype === 'JOIN_INNER') return matched
    const guard = and(...rights.map((right) => not(formula.exists(right.vars, right.guard))))
    const sources = (rights[0]?.sources ?? []).map((source) => ({ ...source, at: listed([]) }))
    return [...matched, pair(left, { vars: [], guard, sources }, frame)]
  })
  return possible(joined)
}

function entry(item: Node | undefined, frame: Frame): Joined[] {
  const { machine } = frame
  if (item && 'RangeVar' in item)
    return aliased(named(item.RangeVar, frame), item.RangeVar.relname ?? '', item.RangeVar.alias)
  if (item && 'JoinExpr' in item) return join(item.JoinExpr, frame)
  if (item && 'RangeSubselect' in item) {
    const { subquery, alias } = item.RangeSubselect
    if (subquery && 'SelectStmt' in subquery)
      return aliased(machine.select(subquery.SelectStmt, { ...frame, certain: false }), '', alias)
  }
  if (item && 'RangeFunction' in item) {
    const { functions = [], ordinality, coldeflist, alias } = item.RangeFunction
    const [call, ...more] = functions.flatMap(itemsOf)
    if (call && more.length === 0 && !ordinality && !coldeflist)
      return aliased(machine.rowsOf(call, frame), 'FuncCall' in call ? nameOf(call.FuncCall) : '', alias)
  }
  throw new Unmodelled('an entry of a FROM clause')
}

/** The combinations of rows that pass `filter`. */
export function rowsFrom(
  items: readonly Node[],
  filter: Node | undefined,
  frame: Frame,
  start = NO_SOURCES,
): Joined[] {
  const all = items.reduce<Joined[]>(
    (lefts, item) => {
      const rightsOf = beside(item, frame)
      return possible(lefts.flatMap((left) => rightsOf(left).map((right) => pair(left, right, frame))))
    },
    [start],
  )
  if (!filter) return all
  const passing = all.map((joined) => {
    const test = frame.machine.value(filter, { ...inside(frame, joined), certain: false })
    return { ...joined, guard: frame.formula.all(joined.guard, isTrue(test)) }
  })
  return possible(passing)
}
