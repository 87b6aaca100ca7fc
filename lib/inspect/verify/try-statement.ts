import { displayName } from '../../base/sql-text.js'
import { equalSql, pick, type Values } from '../../sandbox/text-rows.js'
import { rowKey } from './app-relation.js'
import { type Attack, type AttackInput, type AttackStatement, harmless, type Passage } from './attack.js'
import type { PathSql } from './path-sql.js'
import { type Failure, passedPolicies } from './read-failure.js'
import { placeSql } from './row.js'
import type { RowOwner } from './row-owner.js'
import type { StatementRunner } from './statement-runner.js'

/** `confined`: a partition's bounds stopped the row, so the statement says nothing either way. */
export type Outcome =
  | {
      readonly is: 'crossed'
      readonly statement: AttackStatement
      readonly despite?: string
      readonly result?: string
    }
  | { readonly is: 'failed'; readonly reason: string; readonly error?: string }
  | { readonly is: 'refused' | 'confined' }
  | Passage

export interface Trial {
  readonly runner: StatementRunner
  readonly sql: PathSql
  readonly attack: Attack
  readonly input: AttackInput
  readonly anonymous: boolean
  /** Whether the rows were made, so that they differ from those of the control in their keys alone. */
  readonly made: boolean
}

const REFUSED: Outcome = { is: 'refused' }

/** How many rows like the planted one the victim has, and how many the intruder. */
async function countAlike({ sql, input }: Trial, planted: Values): Promise<[number, number]> {
  const key = rowKey(sql.path.store) ?? []
  const count = ({ source, tenant }: RowOwner): Promise<number> => {
    const values = new Map(pick(planted, (name) => key.includes(name) && sql.path.columns.has(name)))
    if (sql.tenant !== undefined) values.set(sql.tenant, tenant ?? null)
    return source.count(equalSql(values))
  }
  return [await count(input.victim), await count(input.intruder)]
}

/** For a write that succeeded, where a trigger or the policies decide whose row it becomes. */
async function judgeWrittenRow(
  trial: Trial,
  statement: AttackStatement,
  planted: Values,
  after: number[],
): Promise<Outcome> {
  const [theirs = 0, own = 0] = after
  const [theirsBefore, ownBefore] = await countAlike(trial, planted)
  const arrived = theirs > theirsBefore
  if (trial.sql.tenant === undefined) {
    // A row that both now see was shared, which a context may do with its own.
    const kept = trial.attack.name === 'move' ? own >= ownBefore : own > ownBefore
    return arrived && !kept
      ? { is: 'crossed', statement }
      : harmless(arrived ? 'the writer only shared its own row' : 'the other tenant does not see the row')
  }
  if (arrived) return { is: 'crossed', statement }
  if (trial.attack.name === 'move' ? own > 0 : own > ownBefore)
    return harmless("the row ended up as the writer's own")
  return { is: 'failed', reason: 'the write succeeded, but a trigger or a rule put the row out of sight' }
}

/** Made rows with no tenant column are nobody's, or else their attempts bring a `reading`. */
function isOwnerless({ made, sql }: Trial): boolean {
  return made && sql.tenant === undefined
}

/** Whether a constraint's error shows that the row had crossed: with other values, nothing would stop it. */
function provesLeak(trial: Trial, failure: Failure): boolean {
  const { sql, attack } = trial

  if (!passedPolicies(failure) || attack.name === 'foreign key' || attack.name === 'upsert') return false
  if (attack.name === 'update' || attack.name === 'delete') return true
  if (isOwnerless(trial) && !sql.path.relation.view) return true
  // A trigger may have made the row the writer's own, and a view checks its condition after the constraints.
  if (sql.reassigns || sql.path.relation.view) return false
  // A foreign key or a check of the table itself may be what keeps tenants apart, so its refusal is no leak.
  const own = sql.path.store.foreignKeys.some(({ name }) => name === failure.constraint)
  return failure.by === 'unique' || (failure.by === 'foreign key' && !own)
}

/**
 * An error can be the guard. A cast of the missing context stops anonymous, and a trigger may raise where a policy
 * would refuse. Either counts only if the row's owner gets through.
 */
function isRefusal({ anonymous, made }: Trial, { by, code }: Failure): boolean {
  return (
    (anonymous && /^(22P02|2200[47]|42704|P0)/.test(code)) ||
    (made && by === 'other' && /^(P0|42501|23514|28)/.test(code))
  )
}

async function judgeFailure(trial: Trial, statement: AttackStatement, failure: Failure): Promise<Outcome> {
  const { runner, sql, attack, input } = trial
  if (failure.by === 'policy') return REFUSED
  if (failure.by === 'partition') return { is: 'confined' }
  // A trigger gave the row another id, or a second key is in the way. Nothing was overwritten.
  if (trial.made && attack.name === 'upsert' && failure.by === 'unique') return { is: 'confined' }
  if (isRefusal(trial, failure)) return REFUSED
  if (statement.reading && passedPolicies(failure)) {
    if (failure.by !== 'unique') return REFUSED
    return statement.retry ? await tryStatement(trial, statement.retry) : { is: 'confined' }
  }
  if (attack.tenantKeyed && passedPolicies(failure)) return REFUSED
  // A second key on the same column may be the one that holds the tenant.
  const key = sql.path.store.foreignKeys.find(({ name }) => name === failure.constraint)
  if (attack.name === 'foreign key' && key?.columns.some((name) => name === sql.tenant)) return REFUSED
  if (failure.by === 'unique' && statement.retry) {
    const outcome = await tryStatement(trial, statement.retry)
    if (outcome.is === 'crossed') return outcome
    if ((outcome.is === 'refused' || outcome.is === 'harmless') && !provesLeak(trial, failure)) return outcome
  }
  if (provesLeak(trial, failure)) {
    const despite = failure.constraint ? `the constraint ${displayName(failure.constraint)}` : 'a constraint'
    return { is: 'crossed', statement, despite }
  }
  const slowCascade = attack.name === 'delete' && failure.by === 'timeout'
  if (slowCascade && (await runner.reaches(input.context.caller, statement)) === true) {
    return { is: 'crossed', statement, despite: 'the time limit' }
  }
  return { is: 'failed', reason: failure.reason, error: failure.message }
}

/** Runs one statement as the intruder, and says whether it crossed. */
export async function tryStatement(trial: Trial, statement: AttackStatement): Promise<Outcome> {
  const { runner, sql, attack, input } = trial
  const { replaces, reading } = statement
  if (reading) {
    const result = await runner.run(input.context.caller, statement, reading)
    if ('failure' in result) return await judgeFailure(trial, statement, result.failure)
    const read = (await result.seen?.()) ?? REFUSED
    return read.is === 'crossed' ? { ...read, statement } : read
  }
  const inDoubt = attack.name !== 'foreign key' && sql.reassigns && !isOwnerless(trial)
  const planted = inDoubt ? statement.plants : undefined
  const result = await runner.run(input.context.caller, statement, async () => {
    if (replaces) return [await input.victim.source.count(placeSql(replaces))]
    return planted ? await countAlike(trial, planted) : []
  })
  if ('failure' in result) return await judgeFailure(trial, statement, result.failure)
  if (result.count === 0) return REFUSED
  if (attack.tenantKeyed)
    return harmless("the key holds the tenant, so it points at a row of the writer's own")
  if (replaces && result.seen?.[0] !== 0) return harmless("the other tenant's row is unchanged")
  return planted
    ? await judgeWrittenRow(trial, statement, planted, result.seen ?? [])
    : { is: 'crossed', statement }
}
