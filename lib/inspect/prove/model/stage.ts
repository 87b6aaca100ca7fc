import type { Relation } from '../../../catalog/catalog.js'
import { Formula } from '../logic/formula.js'
import { and, equal, FALSE, implies, not, type Term, TRUE } from '../logic/terms.js'
import { cellOf } from '../sql/constraints.js'
import type { Frame, State, StoredRow, World } from '../sql/machine.js'
import { startRun } from '../sql/start-run.js'
import { type Cells, fresh, lazily, match, renamed, some, where } from '../sql/value.js'
import { Context } from './context.js'
import { InitialRows, type Start } from './initial-rows.js'
import { FIRST, isForeign, isMadeUp, NEW, SECOND, sideOf } from './sides.js'
import type { Subject } from './subject.js'

/** Z3 would not settle a larger question in any useful time. */
const MAX_SYMBOLS = 60_000

/** The rows at the start, the tenants' contexts, and the tables as a list of writes leaves them. */
export class Stage implements World {
  readonly subject: Subject
  readonly formula: Formula
  readonly bounded: boolean
  readonly timeless = false
  readonly initial: InitialRows
  readonly contexts: Readonly<Record<'attacker' | 'second' | 'anonymous', Context>>
  readonly start: State = []
  readonly #scans = new WeakMap<State, Map<Relation, StoredRow[]>>()

  constructor(subject: Subject, start: Start, maxSymbols = MAX_SYMBOLS) {
    this.formula = new Formula(maxSymbols)
    this.subject = subject
    this.bounded = start.count !== undefined
    const context = (side: Term | undefined): Context =>
      new Context(subject, this.formula, side, this.bounded)
    this.contexts = { attacker: context(FIRST), second: context(SECOND), anonymous: context(undefined) }
    this.initial = new InitialRows(subject, this.formula, start, (who) => this.frame(this.start, who))
  }

  frame(state: State, who: keyof Stage['contexts'] = 'attacker', world: World = this): Frame {
    return startRun(this.subject, world, this.contexts[who], state)
  }

  scan(table: Relation, state: State): StoredRow[] {
    const known = this.#scans.get(state) ?? new Map<Relation, StoredRow[]>()
    this.#scans.set(state, known)
    if (!known.has(table)) known.set(table, this.#after(table, state))
    return renamed(this.formula, known.get(table) as StoredRow[])
  }

  isNew(term: Term): Term {
    return and(equal(sideOf(this.formula, term), NEW), this.bounded ? isMadeUp(term) : TRUE)
  }

  /** An id that no row holds is nobody's yet, so it counts as the attacker's own. */
  assumed(table: Relation, at: Cells): Term {
    const { formula, subject } = this
    const ids = subject.tenancy(table).keys.filter((name) => subject.isHome(table, name))
    const held = (name: string): Term =>
      some(formula, this.initial.of(table), (row) =>
        match(cellOf(table, row.at, name), cellOf(table, at, name)),
      )
    return and(...ids.map((name) => implies(isForeign(formula, cellOf(table, at, name)), held(name))))
  }

  /** Any rows at all, as the attacker may have written them. */
  anyRows(table: Relation, outer: readonly string[]): StoredRow {
    const { formula } = this
    const own = formula.variable()
    const vars = [...outer, own]
    const at = lazily((place) => {
      const { name = '', notNull = false } = table.columns[place] ?? {}
      const value = fresh(formula, vars, this.subject.typeOf(table, name))
      return notNull ? { ...value, isNull: FALSE } : value
    })
    return {
      vars: [own],
      guard: formula.fresh('Bool', vars),
      id: formula.fresh('Int', vars),
      owner: FIRST,
      written: true,
      at,
    }
  }

  #after(table: Relation, state: State): StoredRow[] {
    const { formula } = this
    let rows = this.initial.of(table)
    for (const write of state.filter((done) => done.table === table && done.guard !== FALSE)) {
      const { vars, guard, id, owner, at, command } = write
      if (command === 'unknown' && !this.bounded) {
        const any = this.anyRows(table, [])
        rows = [{ ...any, guard: formula.blame(any.guard, 'a loop, or triggers on many rows') }]
        continue
      }
      const written: StoredRow[] = [{ vars, guard, id, owner, at, written: true }]
      if (command !== 'insert')
        rows = where(formula, rows, (row) =>
          not(some(formula, renamed(formula, written), (hit) => equal(hit.id, row.id))),
        )
      if (command !== 'delete') rows.push(...renamed(formula, written))
    }
    return rows
  }
}
