import { covers } from '../../analysis/guard.js'
import { displayRelation } from '../../base/sql-text.js'
import type { Relation } from '../../catalog/catalog.js'
import type { PolicyState } from '../../policy/security-state.js'
import type { Script } from './logic/formula.js'
import type { Solver } from './logic/solver.js'
import { and, equal, FALSE, type Term } from './logic/terms.js'
import type { Induction } from './model/induction.js'
import { describeMove, type Move } from './model/moves.js'
import { isPlanted } from './model/planting.js'
import { Promotion } from './model/promotion.js'
import { SECOND } from './model/sides.js'
import { Stage } from './model/stage.js'
import type { Claim } from './rules.js'
import { some } from './sql/value.js'

/** A claim that could not be proved. */
export interface Doubt {
  readonly claim: Claim
  /** What stood in the way. */
  readonly why: string
  /** The statements that an attack would end with. */
  readonly moves: readonly Move[]
  /** For a promotion, those that may come before each of them. */
  readonly preparations?: ReadonlyMap<Move, readonly Move[]>
}

/** How many statements an attack may have. The proof that tenants are apart needs no such bound. */
export const MAX_WRITES = 3

/** Tries to prove the claims about one table. */
export class Judge {
  readonly #induction: Induction
  readonly #solver: Solver
  readonly #table: Relation
  readonly #deadline: number

  constructor(induction: Induction, solver: Solver, table: Relation, deadline: number) {
    this.#induction = induction
    this.#solver = solver
    this.#table = table
    this.#deadline = deadline
  }

  async apartness(): Promise<Doubt[]> {
    const { invariants, stage, plays } = this.#induction
    const table = this.#table
    const doubts: Doubt[] = []
    const readers: Move[] = []
    let why = ''
    for (const { move, reveals } of plays) {
      const obstacle = await this.#obstacle(reveals?.get(table) ?? FALSE, (terms) => invariants.script(terms))
      if (obstacle === undefined) continue
      readers.push(move)
      why ||= describeMove(move) + obstacle
    }
    if (readers.length > 0) doubts.push({ claim: 'read', why, moves: readers })

    const writers = this.#induction.writers(new Set([table])).map(({ move }) => move)
    const changer = invariants.broken.get(invariants.of(table)[0])
    if (changer !== undefined) doubts.push({ claim: 'change', why: changer, moves: writers })

    const rows = writers.length > 0 ? invariants.scan(table, [], []).filter(({ written }) => written) : []
    const planted = some(stage.formula, rows, (row) => isPlanted(table, row, stage, [], invariants))
    const obstacle = await this.#obstacle(planted, (terms) => invariants.script(terms))
    const cause = invariants
      .of(table)
      .map((invariant) => invariants.broken.get(invariant))
      .find(Boolean)
    if (obstacle !== undefined)
      doubts.push({ claim: 'plant', why: cause ?? `a write${obstacle}`, moves: writers })
    return doubts
  }

  async promotion(): Promise<Doubt[]> {
    const induction = this.#induction
    const stage = new Stage(induction.stage.subject, { apart: false })
    const promotion = new Promotion(this.#table, stage)
    const script = (terms: readonly Term[]): Script => stage.formula.script(terms)
    const plays = induction.writers(promotion.lookups)
    const direct = plays.map(({ move }) => move)
    const doubts = async (term: Term, share: number): Promise<boolean> =>
      (await this.#obstacle(term, script, share)) !== undefined
    // The cheaper questions come first. Each asks for less than a promotion, so a no settles the matter.
    const suspects = new Map<Move, Move[]>()
    for (const { move, run } of plays) {
      const before = this.#preparations(run.scanned, direct)
      if (move.is !== 'call' || (await doubts(promotion.anyUngranted(move, before, MAX_WRITES - 1), 0.4)))
        suspects.set(move, before)
    }
    if (suspects.size === 0 || !(await doubts(promotion.anyGain([...suspects.keys()]), 0.3))) return []
    const preparations = new Map<Move, Move[]>()
    let why = ''
    for (const [move, before] of suspects) {
      if (!(await doubts(promotion.anyGain([move]), 0.3))) continue
      const obstacle = await this.#obstacle(
        promotion.attempt(move, before, MAX_WRITES - 1).holds,
        script,
        0.3,
      )
      if (obstacle === undefined) continue
      preparations.set(move, before)
      why ||= describeMove(move) + obstacle
    }
    return preparations.size > 0
      ? [{ claim: 'promotion', why, moves: [...preparations.keys()], preparations }]
      : []
  }

  /** The policies that may show a tenant's row to a caller with no context. */
  async openPolicies(): Promise<PolicyState[]> {
    const { stage } = this.#induction
    const { subject, formula, initial } = stage
    const table = this.#table
    if (!table.enabled || subject.alsoVisible(table) !== undefined) return []
    const applies = (policy: PolicyState): boolean =>
      covers(policy, 'select') && policy.roles.some((role) => subject.identity.holds.has(role))
    const found: PolicyState[] = []
    for (const policy of table.policies.filter((each) => each.kind === 'permissive' && applies(each))) {
      const alone = {
        ...table,
        policies: table.policies.filter((other) => other === policy || other.kind === 'restrictive'),
      }
      const open = some(formula, initial.of(table), (row) =>
        and(equal(row.owner, SECOND), initial.isOpen(alone, row)),
      )
      if ((await this.#obstacle(open, (terms) => formula.script(terms), 0.25)) !== undefined)
        found.push(policy)
    }
    return found
  }

  /** The moves that write what a statement consults, and nothing that the table's policies look in. */
  #preparations(consulted: ReadonlySet<Relation>, direct: readonly Move[]): Move[] {
    const first = this.#induction.writers(consulted).filter(({ move }) => !direct.includes(move))
    const tables = new Set([...consulted, ...first.flatMap(({ run }) => [...run.scanned])])
    return this.#induction
      .writers(tables)
      .map(({ move }) => move)
      .filter((move) => !direct.includes(move))
  }

  /** Undefined if the term cannot hold. Otherwise words for what may be to blame. `share` is of the time that is left. */
  async #obstacle(
    term: Term,
    scriptOf: (terms: readonly Term[]) => Script,
    share = 0.5,
  ): Promise<string | undefined> {
    if (term === FALSE) return undefined
    const script = scriptOf([term])
    const answer = await this.#solver.ask({ script, milliseconds: (this.#deadline - Date.now()) * share })
    if (answer.is === 'impossible') return undefined
    if (answer.is === 'unknown')
      return `, on which the time limit for ${displayRelation(this.#table)} was reached`
    return script.guesses.length > 0 ? `, which involves ${script.guesses.slice(0, 3).join(', ')}` : ''
  }
}
