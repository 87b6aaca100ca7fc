import { remember } from '../../../analysis/remember.js'
import type { Relation } from '../../../catalog/catalog.js'
import type { Formula, Script } from '../logic/formula.js'
import { and, equal, FALSE, implies, not, or, type Term } from '../logic/terms.js'
import { cellOf, keysOf, sameKey } from '../sql/constraints.js'
import type { State, StoredRow, World } from '../sql/machine.js'
import { cast, compare, textValue } from '../sql/types.js'
import { type Cells, isTrue, match, some, type Value, where } from '../sql/value.js'
import { FIRST, isForeign, isOwn } from './sides.js'
import type { Stage } from './stage.js'

/** Something that holds at the start, and is believed until a statement is found that may end it. */
export interface Invariant {
  readonly table: Relation
  readonly symbol: Term
  /** Of every row that is the first's or was written. Without it: no other row is changed or deleted. */
  readonly holds?: (at: Cells) => Term
}

/**
 * The tables at any moment of an attack of any length. Each holds the rows that were not the first's, and beside
 * them any rows that meet the invariants.
 */
export class Invariants implements World {
  readonly formula: Formula
  readonly bounded = false
  readonly timeless = true
  /** Why each invariant was given up. */
  readonly broken: Map<Invariant, string> = new Map()
  /** The first is the one that has no `holds`. */
  readonly of: (table: Relation) => readonly [Invariant, ...Invariant[]] = remember((table) =>
    this.#propose(table),
  )
  readonly #stage: Stage
  readonly #all: Invariant[] = []

  constructor(stage: Stage) {
    this.#stage = stage
    this.formula = stage.formula
  }

  scan(table: Relation, _: State, vars: readonly string[]): StoredRow[] {
    const { formula } = this
    const [kept, ...others] = this.of(table)
    const theirs = where(formula, this.#stage.initial.of(table), (row) =>
      and(not(equal(row.owner, FIRST)), or(kept.symbol, formula.fresh('Bool', [...vars, ...row.vars]))),
    )
    const any = this.#stage.anyRows(table, vars)
    for (const key of keysOf(table)) {
      const clash = (): Term =>
        some(formula, this.#stage.initial.of(table), (row) =>
          and(not(equal(row.owner, FIRST)), sameKey(table, key, row.at, any.at)),
        )
      // The invariants already keep a tenant's keys from meeting another's.
      if (key.some((name) => this.#stage.subject.tenancy(table).keys.includes(name))) continue
      const needs = [kept.symbol, ...key.map((name) => cellOf(table, any.at, name).term)]
      formula.axiom(needs, () => not(and(kept.symbol, any.guard, clash())))
    }
    const rest = where(formula, [any], ({ at, id }) =>
      and(`(< ${id} 0)`, ...others.map(({ symbol, holds }) => implies(symbol, holds?.(at) ?? FALSE))),
    )
    return [...theirs, ...rest]
  }

  isNew(term: Term): Term {
    return this.#stage.isNew(term)
  }

  assumed(table: Relation, cells: Cells): Term {
    return this.#stage.assumed(table, cells)
  }

  /** The assertions, given the invariants that still stand. */
  script(assertions: readonly Term[]): Script {
    const script = this.formula.script(assertions)
    const facts = this.#all
      .filter(({ symbol }) => script.mentions(symbol))
      .map((invariant) => `(assert ${this.broken.has(invariant) ? not(invariant.symbol) : invariant.symbol})`)
    return { ...script, text: [script.text, ...facts].join('\n') }
  }

  /** Tests of ranks and states that policies make, as in `status = 'active'`. */
  #labelTests(table: Relation): ((at: Cells) => Term)[] {
    const { subject } = this.#stage
    const frame = this.#stage.frame([])
    return table.columns
      .filter(({ name }) => subject.kinds.isRead(table, name))
      .flatMap(({ name }) => {
        const wishes = subject.kinds.of(table, name)?.wishes ?? []
        const values = new Set(
          wishes.flatMap(({ value, place }) =>
            place.is === 'column' && place.table === table && (typeof value === 'string' || value === null)
              ? [value]
              : [],
          ),
        )
        return [...values].slice(0, 8).flatMap((value) => {
          const constant =
            value === null ? undefined : cast(textValue(frame, value), subject.typeOf(table, name), frame)
          const test = (at: Cells): Term =>
            constant
              ? isTrue(compare('=', cellOf(table, at, name), constant, frame))
              : cellOf(table, at, name).isNull
          return [test, (at: Cells) => not(test(at))]
        })
      })
  }

  #propose(table: Relation): [Invariant, ...Invariant[]] {
    const { formula } = this
    const { subject, contexts } = this.#stage
    const { keys, pointers, declared } = subject.tenancy(table)
    const scalars = keys.filter((name) => !subject.typeOf(table, name).endsWith('[]'))
    const foreign = (name: string, at: Cells): Term => isForeign(formula, cellOf(table, at, name))
    const own = (name: string, at: Cells): Term => isOwn(formula, cellOf(table, at, name))
    const isSet = (cell: Value, setting: Value): Term =>
      and(match(cell, setting), not(equal(setting.term, formula.code(''))))
    const labels = this.#labelTests(table)
    const read = scalars.filter((name) => subject.kinds.isRead(table, name))
    const given = (name: string): ((at: Cells) => Term)[] => {
      const pairs = read
        .filter((other) => other !== name)
        .flatMap((other) => [
          (at: Cells) => own(other, at),
          (at: Cells) => not(own(other, at)),
          ...labels.map((test) => (at: Cells) => not(and(own(other, at), test(at)))),
          ...(subject.kinds.of(table, other)?.asked ?? []).flatMap((place) =>
            place.is === 'setting' && !place.many
              ? (at: Cells) => isSet(cellOf(table, at, other), contexts.attacker.setting(place))
              : [],
          ),
        ])
      return pointers.includes(name) || read.includes(name) ? [...pairs, ...labels] : []
    }
    // No row of the first's has a foreign key at the start, so each of these holds then.
    const tests = [
      ...(keys.length === 0 ? [() => FALSE] : []),
      ...declared.map((name) => (at: Cells) => own(name, at)),
      ...scalars.flatMap((name) =>
        [() => FALSE, ...given(name)].map((then) => (at: Cells) => implies(foreign(name, at), then(at))),
      ),
    ]
    const made = (holds?: (at: Cells) => Term): Invariant => ({
      table,
      symbol: formula.fresh('Bool'),
      ...(holds && { holds }),
    })
    const all: [Invariant, ...Invariant[]] = [made(), ...tests.map(made)]
    this.#all.push(...all)
    return all
  }
}
