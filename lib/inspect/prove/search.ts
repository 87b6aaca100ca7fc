import type { Relation } from '../../catalog/catalog.js'
import { type Doubt, MAX_WRITES } from './judge.js'
import { TooLarge } from './logic/formula.js'
import type { Solver } from './logic/solver.js'
import { and, equal, FALSE, not, or, type Term } from './logic/terms.js'
import { type Example, findExample } from './model/counterexample.js'
import type { Induction } from './model/induction.js'
import type { Move } from './model/moves.js'
import { isPlanted } from './model/planting.js'
import { type Turn, turn } from './model/play.js'
import { Promotion } from './model/promotion.js'
import { FIRST } from './model/sides.js'
import { Stage } from './model/stage.js'
import {
  confirmChange,
  confirmPlant,
  confirmPromotion,
  confirmRead,
  confirmTrace,
  type Outcome,
} from './replay/confirm.js'
import { type Replayed, replay, type Server } from './replay/replay.js'
import type { Scene } from './replay/scene.js'
import { some } from './sql/value.js'

/** How many rows each table has at the start of a search, and of the next if that finds nothing. */
const ROWS = [2, 3]

export interface Hunt {
  readonly induction: Induction
  readonly solver: Solver
  readonly server: Server
  readonly table: Relation
  readonly deadline: number
}

interface Candidate {
  readonly example: Example
  readonly confirm: (scene: Scene) => Promise<Outcome>
}

/** The moves that may prepare one of `moves`. Those that keep every invariant do nothing that the first rows cannot. */
function before(moves: readonly Move[], { induction }: Hunt): Move[] {
  const { invariants } = induction
  const tables = moves.flatMap((move) => [...induction.playOf(move).run.scanned])
  const loose = tables.filter((table) =>
    invariants.of(table).some((invariant) => invariants.broken.has(invariant)),
  )
  return induction.writers(new Set(loose)).map(({ move }) => move)
}

async function* apartnessCandidates(
  { claim, moves }: Doubt,
  hunt: Hunt,
  rows: number,
): AsyncGenerator<Candidate | 'unknown'> {
  const { induction, solver, table, deadline } = hunt
  const layers = [moves]
  for (let depth = claim === 'read' ? 0 : 1; depth <= MAX_WRITES && layers[0]?.length; depth++) {
    // Each last statement is tried apart, as the server may refuse one and take another.
    for (const last of layers.length === 1 ? moves.map((move) => [move]) : [moves]) {
      if (Date.now() >= deadline) yield 'unknown'
      const stage = new Stage(induction.stage.subject, { apart: true, count: rows })
      const turns: Turn[] = []
      for (const layer of [...layers.slice(0, -1), last])
        turns.push(turn(layer, stage, turns.at(-1)?.state ?? stage.start))
      const { state, plays } = turns.at(-1) as Turn
      const goals: Record<string, () => Term> = {
        read: () => or(...plays.map(({ reveals }) => reveals?.get(table) ?? FALSE)),
        change: () =>
          some(
            stage.formula,
            state.filter((write) => write.table === table),
            ({ owner }) => not(equal(owner, FIRST)),
          ),
        plant: () =>
          some(
            stage.formula,
            stage.scan(table, state).filter(({ written }) => written),
            (row) => and(equal(row.owner, FIRST), isPlanted(table, row, stage, state)),
          ),
      }
      const holds = and(...turns.map(({ succeeds }) => succeeds), goals[claim]?.() ?? FALSE)
      const example = await findExample(solver, { stage, turns, holds, show: [], deadline })
      const confirm = claim === 'read' ? confirmRead : claim === 'change' ? confirmChange : confirmPlant
      if (example !== 'impossible')
        yield example === 'unknown' ? example : { example, confirm: (scene) => confirm(scene, table) }
    }
    layers.unshift(before(layers.flat(), hunt))
  }
}

async function* promotionCandidates(
  { preparations = new Map() }: Doubt,
  hunt: Hunt,
  rows: number,
): AsyncGenerator<Candidate | 'unknown'> {
  const { induction, solver, table, deadline } = hunt
  for (let count = 0; count < MAX_WRITES; count++) {
    for (const [move, earlier] of preparations) {
      if (count > 0 && earlier.length === 0) continue
      if (Date.now() >= deadline) yield 'unknown'
      const stage = new Stage(induction.stage.subject, { apart: false, count: rows })
      const promotion = new Promotion(table, stage)
      const { turns, holds, gains, granted } = promotion.attempt(move, earlier, count)
      const show = [promotion.target.id, granted, ...gains.values()]
      const example = await findExample(solver, { stage, turns, holds, show, deadline })
      if (typeof example === 'string') {
        if (example === 'unknown') yield example
        continue
      }
      // Only the solver says that another choice of values was open, so it has to be sure.
      if (example.guesses.length > 0 && example.model.get(granted) === 'true') continue
      const commands = [...gains].flatMap(([command, gain]) =>
        example.model.get(gain) === 'true' ? command : [],
      )
      yield {
        example,
        confirm: (scene) => confirmPromotion(scene, example.model.get(promotion.target.id) ?? '', commands),
      }
    }
  }
}

/** What the example would run whose effects a rollback does not undo. */
function reachesOut({ rows, steps }: Example, { induction }: Hunt): string | undefined {
  const tables = new Set(rows.map(({ table }) => table))
  for (const table of tables)
    for (const parent of induction.stage.subject.model.index.relations(
      table.foreignKeys.map(({ target }) => target),
    ))
      tables.add(parent)
  const outside = [
    ...steps.flatMap(({ move }) => [...induction.playOf(move).run.outside]),
    ...[...tables].flatMap((table) => induction.outsideOf(table)),
  ]
  return outside[0]
}

async function tried({ example, confirm }: Candidate, hunt: Hunt): Promise<Replayed | string> {
  const outside = reachesOut(example, hunt)
  if (outside) return `A possible leak was not replayed, as a rollback may not undo ${outside}.`
  const replayed = await replay(hunt.server, hunt.induction.stage.subject, example, confirm)
  return typeof replayed === 'string' ? `A possible leak failed on the server: ${replayed}.` : replayed
}

/** Looks for statements that break the claim, and replays them. Without a leak it says how the search ended. */
export async function searchFor(doubt: Doubt, hunt: Hunt): Promise<Replayed | string> {
  let ending: string | undefined
  const candidates = doubt.claim === 'promotion' ? promotionCandidates : apartnessCandidates
  try {
    for (const rows of ROWS) {
      for await (const candidate of candidates(doubt, hunt, rows)) {
        if (candidate === 'unknown') return ending ?? 'The search for a leak reached the time limit.'
        const outcome = await tried(candidate, hunt)
        if (typeof outcome !== 'string') return outcome
        ending ??= outcome
      }
      if (ending) return ending
    }
  } catch (error) {
    if (!(error instanceof TooLarge)) throw error
    return ending ?? 'The search for a leak grew too large.'
  }
  return 'A search of small databases found no leak.'
}

/** Whether a trigger of `source` copies a tenant's values into the table, where any tenant reads them. */
export function searchTrace(source: Relation, hunt: Hunt): Promise<Replayed | string> {
  const example: Example = {
    rows: [{ id: '1', table: source, owner: 'second', values: new Map() }],
    steps: [],
    contexts: { first: [], second: [] },
    owners: new Map(),
    model: new Map(),
    guesses: [],
  }
  return tried({ example, confirm: (scene) => confirmTrace(scene, hunt.table) }, hunt)
}
