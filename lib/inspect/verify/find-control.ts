import type { Attack } from './attack.js'
import type { Context, Party } from './crossing.js'
import type { Failure } from './read-failure.js'
import type { Row } from './row-source.js'
import type { StatementRunner } from './statement-runner.js'

const MAX_TRIES = 60
const MAX_TIMEOUTS = 2

/** A row and a context with which a party can do to its own what the attack does across, or why not. */
export interface Control {
  readonly passed: boolean
  readonly row: Row | undefined
  readonly context: Context
  readonly failure?: Failure | undefined
}

export async function findControl(runner: StatementRunner, attack: Attack, party: Party): Promise<Control> {
  const tries = party.contexts
    .flatMap((context, c) => party.rows.map((row, r) => ({ context, row, rank: c + r })))
    .sort(
      (a, b) => Number(a.context.guessed ?? false) - Number(b.context.guessed ?? false) || a.rank - b.rank,
    )
  let failure: Failure | undefined
  let timeouts = 0
  for (const { context, row } of tries.slice(0, MAX_TRIES)) {
    for (const statement of attack.controls(party, row)) {
      if (timeouts === MAX_TIMEOUTS) break
      const result = await runner.reaches(context.actor, statement)
      if (result === true) return { passed: true, row, context }
      if (result === false) continue
      failure ??= result
      if (result.by !== 'timeout') continue
      timeouts++
      break
    }
  }
  return { passed: false, row: party.rows[0], context: party.contexts[0] as Context, failure }
}
