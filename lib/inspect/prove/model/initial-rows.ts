import { SECRET_NAME } from '../../../analysis/keys.js'
import { remember } from '../../../analysis/remember.js'
import type { Column, Relation } from '../../../catalog/catalog.js'
import { mayBeNull, typeOf } from '../../../sandbox/rows/blueprint.js'
import type { Formula } from '../logic/formula.js'
import {
  and,
  apply,
  between,
  equal,
  FALSE,
  implies,
  not,
  numeral,
  or,
  type Term,
  TRUE,
} from '../logic/terms.js'
import { cellOf, isFilled, keysOf, passesChecks, refersTo, sameKey } from '../sql/constraints.js'
import { type Frame, forRow, type StoredRow } from '../sql/machine.js'
import { allows, storedValue } from '../sql/read.js'
import { elementsOf } from '../sql/types.js'
import { type Cells, isTrue, lazily, renamed, some, type Value } from '../sql/value.js'
import { FIRST, isHidden, isMadeUp, isSpellable, NEW, NOBODY, SECOND, sideOf } from './sides.js'
import type { Subject } from './subject.js'

export interface Start {
  /** Whether the rows fall into sets that share no key. Otherwise all count as the first's. */
  readonly apart: boolean
  /** How many rows a table has at most. Undefined for any number. */
  readonly count?: number | undefined
}

/** Statements on the rows as they are at the start, by the attacker or with no context. */
export type Onlooker = (who: 'attacker' | 'anonymous') => Frame

/** Any rows that the tables may hold before the attack. */
export class InitialRows {
  /** The tables that have been asked for. */
  readonly tables: Set<Relation> = new Set()
  readonly #subject: Subject
  readonly #formula: Formula
  readonly #start: Start
  readonly #onlooker: Onlooker
  readonly #rowsOf = remember((table: Relation) => this.#make(table))
  readonly #made = new Map<Relation, readonly StoredRow[]>()
  readonly #waiting = new Map<Relation, ((parents: readonly StoredRow[]) => void)[]>()
  #count = 0

  constructor(subject: Subject, formula: Formula, start: Start, onlooker: Onlooker) {
    this.#subject = subject
    this.#formula = formula
    this.#start = start
    this.#onlooker = onlooker
  }

  of(table: Relation): StoredRow[] {
    return renamed(this.#formula, this.#rowsOf(table))
  }

  /** Whether a caller may read the row although it is another tenant's. */
  isOpen(table: Relation, row: StoredRow): Term {
    const declared = this.#subject.alsoVisible(table)
    if (declared !== undefined)
      return isTrue(storedValue(declared, table, row.at, forRow(this.#onlooker('attacker'), row)))
    if (!table.enabled) return this.#subject.isDeclared(table) ? TRUE : FALSE
    const frame = forRow(this.#onlooker('anonymous'), row)
    // A role that skips the policies reads everything with no context too, and that excuses nothing.
    const bound = { ...frame.reader, bypasses: false }
    return this.#subject.can('select', table)
      ? allows({ ...table, forced: true }, 'select', 'using', row.at, { ...frame, reader: bound })
      : FALSE
  }

  #make(table: Relation): StoredRow[] {
    const formula = this.#formula
    const { count, apart } = this.#start
    const { keys, anchors, declared } = this.#subject.tenancy(table)
    this.tables.add(table)
    const rows = Array.from({ length: count ?? 1 }, (): StoredRow => {
      const vars = count ? [] : [formula.variable()]
      const [guard, secret] = [formula.fresh('Bool', vars), formula.fresh('Bool', vars)]
      const owner = !apart ? FIRST : keys.length > 0 ? formula.fresh('Int', vars) : SECOND
      const id = count ? numeral(++this.#count) : formula.fresh('Int', vars)
      const taint = apart ? new Map([[table, secret]]) : undefined
      const at: Cells = lazily((place) => ({
        ...this.#cell(table, table.columns[place] as Column, row),
        taint,
      }))
      const row: StoredRow = { vars, guard, id, owner, written: false, at }
      formula.axiom([secret], () => implies(secret, and(equal(owner, SECOND), not(this.isOpen(table, row)))))
      if (!count)
        formula.axiom(
          [id],
          and(
            `(>= ${id} 0)`,
            equal(apply(formula.function(`row of ${table.id}`, ['Int'], 'Row'), [id]), `${vars}`),
          ),
        )
      if (count)
        formula.axiom([guard], () => implies(guard, passesChecks(table, at, this.#onlooker('attacker'))))
      if (apart && keys.length > 0) {
        const placed = (): Term =>
          declared.length > 0
            ? isFilled(table, at, declared)
            : or(...anchors.map((name) => isFilled(table, at, [name])))
        formula.axiom([guard], () =>
          implies(guard, and(between(FIRST, owner, NOBODY), or(equal(owner, NOBODY), placed()))),
        )
      }
      return row
    })
    this.#addKeys(table, rows)
    return rows
  }

  #cell(table: Relation, column: Column, row: StoredRow): Value {
    const [formula, subject] = [this.#formula, this.#subject]
    const { vars, guard, owner } = row
    const { name } = column
    const term = formula.fresh('Int', vars)
    const value = {
      isNull: mayBeNull(table, column) ? formula.fresh('Bool', vars) : FALSE,
      term,
      type: subject.typeOf(table, name),
    }
    const set = and(guard, not(value.isNull))
    const isKey = subject.tenancy(table).keys.includes(name)
    const owned = (key: Term): Term => equal(sideOf(formula, key), owner)
    const type = typeOf(table, name)
    const kind = subject.kinds.of(table, name)
    if (isKey && type.array && !this.#start.count) {
      const stray = (): Term =>
        some(formula, elementsOf(value, forRow(this.#onlooker('attacker'), row)), ({ at }) =>
          and(not(at(0).isNull), not(owned(at(0).term))),
        )
      formula.axiom([term], () => implies(set, not(stray())))
    } else if (isKey) formula.axiom([term], implies(set, owned(term)))
    if (this.#start.count) {
      const named = (text: string): boolean => kind?.wishes.some((wish) => wish.value === text) ?? false
      // Two tenants' rows agree on no value by chance, unless it is a label.
      const apart =
        kind?.label || /^(bool|date|time)/.test(type.name) ? TRUE : implies(isMadeUp(term), owned(term))
      const usable = (): Term =>
        isKey && /^(int|uuid|text|varchar)/.test(type.name)
          ? or(isMadeUp(term), formula.isConstant(term, named))
          : TRUE
      formula.axiom([term], () => and(isSpellable(formula, term, type), usable(), implies(set, apart)))
    }
    if (
      !isKey &&
      (SECRET_NAME.test(name) || /password/i.test(name)) &&
      /^(text|varchar|uuid|bytea)$/.test(type.name)
    ) {
      const shown = (): Term =>
        subject.can('select', table, name)
          ? allows(table, 'select', 'using', row.at, forRow(this.#onlooker('attacker'), row))
          : FALSE
      const theirs = this.#start.apart ? not(equal(owner, FIRST)) : TRUE
      const madeUp = this.#start.count ? TRUE : not(equal(sideOf(formula, term), NEW))
      formula.axiom([term], () => implies(and(set, theirs, madeUp, not(shown())), isHidden(formula, term)))
    }
    return value
  }

  #addKeys(table: Relation, rows: readonly StoredRow[]): void {
    const [formula, subject] = [this.#formula, this.#subject]
    const [first] = rows as [StoredRow]
    const terms = (of: Relation, row: StoredRow, columns: readonly string[]): Term[] =>
      columns.map((name) => cellOf(of, row.at, name).term)
    for (const key of keysOf(table)) {
      for (const [at, a] of rows.entries()) {
        for (const b of rows.slice(0, at)) {
          const needs = [a.guard, ...terms(table, a, key), ...terms(table, b, key)]
          formula.axiom(needs, not(and(a.guard, b.guard, sameKey(table, key, a.at, b.at))))
        }
      }
      if (this.#start.count) continue
      // If the key leads back to the row, no two rows share it.
      const values = terms(table, first, key)
      const inverse = formula.function(
        `key ${table.id} ${key}`,
        key.map(() => 'Int'),
        'Row',
      )
      const filled = and(first.guard, isFilled(table, first.at, key))
      formula.axiom([first.guard, ...values], implies(filled, equal(apply(inverse, values), `${first.vars}`)))
    }
    for (const key of table.foreignKeys) {
      const [parent] = subject.model.index.relations([key.target])
      // A key to the same table would have the solver make up ancestors without end.
      const holds = this.#start.count || (key.validated && !key.deferrable && parent !== table)
      if (!parent || parent.isPartition || !holds) continue
      // It is stated only if the parent is looked at, which is known once both are in a script.
      const link = (parents: readonly StoredRow[]): void => {
        for (const row of rows) {
          const found = (): Term =>
            some(formula, this.of(parent), ({ at }) => refersTo(table, row.at, key, parent, at))
          const needs = [row.guard, parents[0]?.guard ?? '', ...terms(table, row, key.columns)]
          formula.axiom(needs, () => implies(and(row.guard, isFilled(table, row.at, key.columns)), found()))
        }
      }
      if (parent === table) link(rows)
      else if (this.#made.has(parent)) link(this.#made.get(parent) as StoredRow[])
      else this.#waiting.set(parent, [...(this.#waiting.get(parent) ?? []), link])
    }
    this.#made.set(table, rows)
    for (const link of this.#waiting.get(table) ?? []) link(rows)
  }
}
