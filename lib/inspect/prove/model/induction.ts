import type { Relation } from '../../../catalog/catalog.js'
import type { Solver } from '../logic/solver.js'
import { and, equal, FALSE, implies, not, or, type Term, TRUE } from '../logic/terms.js'
import { fresh } from '../sql/value.js'
import { type Invariant, Invariants } from './invariants.js'
import { describeMove, type Move, movesOf } from './moves.js'
import { type Play, play } from './play.js'
import { FIRST } from './sides.js'
import { Stage } from './stage.js'
import type { Subject } from './subject.js'

/** For the whole database. Each question takes a small part of them. */
const MAX_SYMBOLS = 3_000_000

/** What holds however many statements the attacker sends. */
export class Induction {
  readonly stage: Stage
  readonly invariants: Invariants
  /** Every move, played at any moment of an attack. */
  readonly plays: readonly Play[]

  constructor(subject: Subject) {
    this.stage = new Stage(subject, { apart: true }, MAX_SYMBOLS)
    this.invariants = new Invariants(this.stage)
    this.plays = movesOf(subject).map((move) => play(move, this.stage, [], undefined, this.invariants))
  }

  /** The moves that may write any of the tables. */
  writers(tables: ReadonlySet<Relation>): Play[] {
    return this.plays.filter(({ writes }) =>
      writes.some(({ table, guard }) => guard !== FALSE && tables.has(table)),
    )
  }

  /** What an insert into the table would run whose effects a rollback does not undo. */
  outsideOf(table: Relation): string[] {
    const start = this.stage.frame([], 'attacker', this.invariants)
    const frame = { ...start, reader: { ...start.reader, bypasses: true } }
    const given = new Map(table.columns.map(({ name }) => [name, fresh(frame.formula, [])]))
    frame.machine.write(table, 'insert', [{ vars: [], guard: TRUE, given }], frame)
    return [...frame.run.outside]
  }

  playOf(move: Move): Play {
    return this.plays.find((candidate) => candidate.move === move) as Play
  }

  /** Gives up invariants until no move can end one of the rest. Those then hold after any number of moves. */
  async settle(
    solver: Solver,
    milliseconds: number,
    onStep: (done: number, total: number, move: Move) => void,
  ): Promise<void> {
    const writing = this.plays.filter(({ writes }) => writes.length > 0)
    const pending = new Set(writing)
    for (const next of pending) {
      onStep(writing.length - pending.size, writing.length, next.move)
      const deadline = Date.now() + milliseconds
      for (
        let lost = await this.#broken(next, solver, deadline);
        lost.size > 0;
        lost = await this.#broken(next, solver, deadline)
      )
        for (const other of writing)
          if ([...lost].some((table) => other.run.scanned.has(table))) pending.add(other)
      pending.delete(next)
    }
  }

  /** Gives up what one statement of the move may end, and gives the tables concerned. */
  async #broken({ move, writes }: Play, solver: Solver, deadline: number): Promise<Set<Relation>> {
    const { invariants } = this
    const { formula } = this.stage
    const cases = writes.flatMap((write) => {
      const ends = invariants.of(write.table).flatMap((invariant): [Invariant, Term][] => {
        const { holds } = invariant
        const term = !holds
          ? not(equal(write.owner, FIRST))
          : write.command === 'delete'
            ? FALSE
            : not(holds(write.at))
        if (term === FALSE || write.guard === FALSE || invariants.broken.has(invariant)) return []
        return [[invariant, term]]
      })
      // The solver cannot give the value of a term with a quantifier, so each gets a name.
      const named = ends.map(([invariant, term]) => ({ invariant, term, name: formula.fresh('Bool') }))
      return ends.length > 0 ? { guard: write.guard, happens: formula.fresh('Bool'), named } : []
    })
    if (cases.length === 0) return new Set()
    const script = invariants.script([
      or(...cases.map(({ happens }) => happens)),
      ...cases.map(({ happens, guard, named }) =>
        implies(
          happens,
          and(
            guard,
            or(...named.map(({ name }) => name)),
            ...named.map(({ name, term }) => equal(name, term)),
          ),
        ),
      ),
    ])
    const show = cases.flatMap(({ happens, named }) => [happens, ...named.map(({ name }) => name)])
    const answer = await solver.ask({ script, show, milliseconds: deadline - Date.now() })
    if (answer.is === 'impossible') return new Set()
    const holds = (term: Term): boolean => answer.is !== 'possible' || answer.model.get(term) !== 'false'
    const shown = cases
      .filter(({ happens }) => holds(happens))
      .flatMap(({ named }) => named.filter(({ name }) => holds(name)))
    // Only a proof may leave the invariants standing, and never a model that names none.
    const lost = shown.length > 0 ? shown : cases.flatMap(({ named }) => named)
    const rough = script.guesses.length > 0 ? `, which involves ${script.guesses.slice(0, 3).join(', ')}` : ''
    const why =
      answer.is === 'unknown'
        ? `the time limit, reached on ${describeMove(move)}`
        : describeMove(move) + rough
    for (const { invariant } of lost) invariants.broken.set(invariant, why)
    return new Set(lost.map(({ invariant }) => invariant.table))
  }
}
