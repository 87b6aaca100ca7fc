import type { Relation } from '../../../catalog/catalog.js'
import type { Formula } from '../logic/formula.js'
import { and, equal, FALSE, ite, not, or, substitute, type Term, TRUE } from '../logic/terms.js'

/** For each table, when a value comes from a row of it that the attacker must not read. */
export type Taint = ReadonlyMap<Relation, Term>

/** A setting, or a part of its JSON. */
export interface SettingPart {
  readonly name: string
  readonly path: readonly string[]
}

/** A value of SQL. Whatever its type, it is an integer, and equal values are equal integers. */
export interface Value {
  readonly isNull: Term
  readonly term: Term
  /** PostgreSQL's short name, if it is known. */
  readonly type?: string | undefined
  /** When a condition is true, and when it is false. */
  readonly truth?: readonly [Term, Term] | undefined
  /** The text of a constant that has no type yet. */
  readonly literal?: string | undefined
  readonly setting?: SettingPart | undefined
  /** The elements of an array, as rows of one column. */
  readonly items?: readonly Row[] | undefined
  readonly fields?: Fields | undefined
  readonly taint?: Taint | undefined
}

export type Cells = (place: number) => Value

export interface Fields {
  readonly names: readonly string[]
  readonly at: Cells
}

/** Stands for one row for each assignment of `vars` under which `guard` holds. */
export interface Row {
  readonly vars: readonly string[]
  readonly guard: Term
  readonly at: Cells
}

/** A table or the result of a query. It has at least one `Row`, whose guard may be false. */
export interface Rows<R extends Row = Row> {
  readonly names: readonly string[]
  readonly rows: readonly R[]
  /** Whether it has an ORDER BY, which is not modelled. */
  readonly sorted?: boolean
}

export const NULL: Value = { isNull: TRUE, term: '0' }

export function isTrue({ truth, isNull, term }: Value): Term {
  return truth?.[0] ?? and(not(isNull), equal(term, '1'))
}

export function isFalse({ truth, isNull, term }: Value): Term {
  return truth?.[1] ?? and(not(isNull), not(equal(term, '1')))
}

/** Without `no`, it is never NULL. */
export function condition(formula: Formula, yes: Term, no?: Term): Value {
  const holds = formula.share('Bool', yes)
  const fails = no === undefined ? not(holds) : formula.share('Bool', no)
  const isNull = no === undefined ? FALSE : and(not(holds), not(fails))
  return { isNull, term: ite(holds, '1', '0'), type: 'bool', truth: [holds, fails] }
}

export function fresh(formula: Formula, vars: readonly string[], type?: string): Value {
  return { isNull: formula.fresh('Bool', vars), term: formula.fresh('Int', vars), type }
}

export function guess(formula: Formula, vars: readonly string[], what: string, taint?: Taint): Value {
  return { isNull: formula.guess('Bool', vars, what), term: formula.guess('Int', vars, what), taint }
}

/** Both are the same value, and it is not NULL. */
export function match(a: Value, b: Value): Term {
  return and(not(a.isNull), not(b.isNull), equal(a.term, b.term))
}

export function alike(a: Value, b: Value): Term {
  return or(and(a.isNull, b.isNull), match(a, b))
}

export function lazily(cells: Cells): Cells {
  const known: Value[] = []
  return (place) => {
    known[place] ??= cells(place)
    return known[place]
  }
}

export function listed(values: readonly Value[]): Cells {
  return (place) => values[place] ?? NULL
}

export function single(names: readonly string[], values: readonly Value[]): Rows {
  return { names, rows: [{ vars: [], guard: TRUE, at: listed(values) }] }
}

export function record(fields: Fields, formula: Formula, vars: readonly string[]): Value {
  return { ...guess(formula, vars, 'a whole row as a value'), fields }
}

export function valuesOf({ names, at }: Fields): Value[] {
  return names.map((_, place) => at(place))
}

export function mapTaint(taint: Taint | undefined, change: (term: Term) => Term): Taint | undefined {
  return taint && new Map([...taint].map(([table, term]) => [table, change(term)]))
}

export function joinTaints(formula: Formula, taints: readonly (Taint | undefined)[]): Taint | undefined {
  const joined = new Map<Relation, Term>()
  for (const taint of taints)
    for (const [table, term] of taint ?? [])
      if (term !== FALSE) joined.set(table, formula.any(joined.get(table) ?? FALSE, term))
  return joined.size > 0 ? joined : undefined
}

/** Of the values, their fields and their elements. */
export function taintOf(formula: Formula, values: readonly Value[]): Taint | undefined {
  const taints = values.flatMap(({ taint, fields, items }) => [
    taint,
    fields && taintOf(formula, valuesOf(fields)),
    items && taintOfRows(formula, { names: [''], rows: items }),
  ])
  return joinTaints(formula, taints)
}

export function taintOfRows(formula: Formula, { names, rows }: Rows): Taint | undefined {
  const taints = rows.map(({ vars, guard, at }) =>
    mapTaint(taintOf(formula, valuesOf({ names, at })), (term) => formula.exists(vars, and(guard, term))),
  )
  return joinTaints(formula, taints)
}

/** Whether any of the rows passes the test. */
export function some<R extends Row>(
  formula: Formula,
  rows: readonly R[],
  test: (row: R) => Term = () => TRUE,
): Term {
  const present = rows.filter(({ guard }) => guard !== FALSE)
  return formula.any(...present.map((row) => formula.exists(row.vars, and(row.guard, test(row)))))
}

export function where<R extends Row>(formula: Formula, rows: readonly R[], test: (row: R) => Term): R[] {
  return rows.map((row) => (row.guard === FALSE ? row : { ...row, guard: formula.all(row.guard, test(row)) }))
}

export function choose(formula: Formula, when: Term, a: Value, b: Value): Value {
  if (when === TRUE || a === b) return a
  if (when === FALSE) return b
  const [voidA, voidB] = [a.isNull === TRUE, b.isNull === TRUE]
  const shape = voidA ? b : voidB ? a : undefined
  const test = formula.share('Bool', when)
  const pick = (x: Term, y: Term): Term => formula.share('Bool', ite(test, x, y))
  const [one, other] = [a.fields ?? shape?.fields, b.fields ?? shape?.fields]
  const field = (value: Value, place: number): Value => value.fields?.at(place) ?? NULL
  const arrays = (a.items || voidA) && (b.items || voidB) && (a.items || b.items)
  const parts = (value: Value): Taint | undefined =>
    value.fields && one && other && one.names.length === other.names.length
      ? value.taint
      : taintOf(formula, [value])
  return {
    isNull: pick(a.isNull, b.isNull),
    term: shape?.term ?? formula.share('Int', ite(test, a.term, b.term)),
    setting: shape?.setting,
    type: shape ? shape.type : a.type === b.type ? a.type : undefined,
    truth: (a.truth ?? b.truth) && [pick(isTrue(a), isTrue(b)), pick(isFalse(a), isFalse(b))],
    items: arrays
      ? [...where(formula, a.items ?? [], () => test), ...where(formula, b.items ?? [], () => not(test))]
      : undefined,
    fields:
      one && one.names.length === other?.names.length
        ? { names: one.names, at: lazily((place) => choose(formula, test, field(a, place), field(b, place))) }
        : undefined,
    taint: joinTaints(formula, [
      mapTaint(parts(a), (term) => and(test, term)),
      mapTaint(parts(b), (term) => and(not(test), term)),
    ]),
  }
}

function substituteValue(value: Value, terms: ReadonlyMap<string, Term>): Value {
  const put = (term: Term): Term => substitute(term, terms)
  const { truth, items, fields } = value
  return {
    ...value,
    isNull: put(value.isNull),
    term: put(value.term),
    truth: truth && [put(truth[0]), put(truth[1])],
    items: items?.map((item) => substituteRow(item, terms)),
    fields: fields && { ...fields, at: lazily((place) => substituteValue(fields.at(place), terms)) },
    taint: mapTaint(value.taint, put),
  }
}

/** It changes every property of the row that is a term. */
export function substituteRow<R extends Row>(row: R, terms: ReadonlyMap<string, Term>): R {
  if (terms.size === 0) return row
  const entries = Object.entries(row).map(([key, part]) => [
    key,
    typeof part === 'string' ? substitute(part, terms) : part,
  ])
  return { ...Object.fromEntries(entries), at: lazily((place) => substituteValue(row.at(place), terms)) }
}

/** The same rows under new variables, so that they can be joined with themselves. */
export function renamed<R extends Row>(formula: Formula, rows: readonly R[]): R[] {
  return rows.map((row) => {
    const terms = new Map(row.vars.map((variable) => [variable, formula.variable()]))
    return { ...substituteRow(row, terms), vars: [...terms.values()] }
  })
}

/** One of the rows that `row` stands for, which may be another for each assignment of `vars`. */
export function witness<R extends Row>(formula: Formula, row: R, vars: readonly string[] = []): R {
  const terms = new Map(row.vars.map((variable) => [variable, formula.fresh('Row', vars)]))
  return { ...substituteRow(row, terms), vars: [] }
}

/** The cells of the first of the rows whose guard holds, or NULLs. The rows have no variables of their own. */
export function firstOf(formula: Formula, rows: readonly Row[]): Cells {
  return lazily((place) =>
    rows.reduceRight((rest, row) => choose(formula, row.guard, row.at(place), rest), NULL),
  )
}
