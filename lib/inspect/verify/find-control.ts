import type { Attack } from './attack.js'
import type { Failure } from './read-failure.js'
import type { Row } from './row.js'
import type { RowOwner } from './row-owner.js'
import type { StatementRunner } from './statement-runner.js'
import type { Context } from './verify-run.js'

const MAX_TRIES = 60
const MAX_TIMEOUTS = 2

/** The control of an experiment: a row and a context with which an owner may run the statement on its own rows. */
export interface Control {
  readonly passed: boolean
  readonly row: Row | undefined
  readonly context: Context
  readonly failure?: Failure | undefined
}

export async function findControl(
  runner: StatementRunner,
  attack: Attack,
  owner: RowOwner,
): Promise<Control> {
  const tries = owner.contexts
    .flatMap((context, c) => owner.rows.map((row, r) => ({ context, row, rank: c + r })))
    .sort(
      (a, b) => Number(a.context.guessed ?? false) - Number(b.context.guessed ?? false) || a.rank - b.rank,
    )
  let failure: Failure | undefined
  let timeouts = 0
  for (const { context, row } of tries.slice(0, MAX_TRIES)) {
    for (const statement of attack.controls(owner, row)) {
      if (timeouts === MAX_TIMEOUTS) break
      const result = await runner.reaches(context.caller, statement)
      if (result === true) return { passed: true, row, context }
      if (result === false) continue
      failure ??= result
      if (result.by !== 'timeout') continue
      timeouts++
      break
    }
  }
  return { passed: false, row: owner.rows[0], context: owner.contexts[0] as Context, failure }
}
