import type { Attack, AttackInput, AttackStatement, Passage } from './attack.js'
import { closure } from './closed-command.js'
import { type Control, findControl } from './find-control.js'
import type { PathSql } from './path-sql.js'
import { oneOfEachKind } from './row.js'
import type { OwnerPair, RowOwner } from './row-owner.js'
import { scriptOf } from './script.js'
import type { Opening, Separation } from './separation.js'
import { StatementRunner } from './statement-runner.js'
import { type Outcome, tryStatement } from './try-statement.js'
import type { AttemptVerdict } from './verification.js'
import { type Context, type TableRun, UNNAMED } from './verify-run.js'

export type Judgement = Omit<AttemptVerdict, 'attempt' | 'path' | 'via' | 'constraint'> & {
  /** Of a policy that lets others in, in so many words. */
  readonly note?: string
  /** Untested for what the policies say, which no stored row can answer. */
  readonly reserved?: true
  /** A statement across succeeded and is no leak. Its reason must not give way to one that speaks of a refusal. */
  readonly wentThrough?: true
}

export interface PathRun {
  readonly run: TableRun
  readonly separation: Separation
  readonly sql: PathSql
  readonly pairs: readonly OwnerPair[]
  readonly doubt?: string | undefined
}

function intruderContexts(
  pathRun: PathRun,
  attack: Attack,
  pair: OwnerPair,
  own: Control,
  theirs: Control,
): Context[] {
  if (attack.contexts) return attack.contexts(pair)
  const { intruder } = pair
  const contexts = [
    own.context,
    ...intruder.contexts.filter(({ repeats }) => !repeats || attack.name === 'select'),
  ]
  if (attack.on === 'intruder') return [...new Set(contexts)]
  const setting = pathRun.separation.boundary?.field.setting
  if (setting !== undefined && intruder.tenant !== undefined) {
    // This context is the victim's with only the tenant changed, so nothing but the boundary can refuse it.
    const { role, settings } = theirs.context.caller
    const caller = { role, settings: { ...settings, [setting]: `${intruder.tenant}` } }
    contexts.push({ name: UNNAMED, caller })
  }
  return [...new Set([...contexts, pathRun.run.anonymous])]
}

/** A policy may leak only some kinds of row, such as drafts, so each kind is tried. A select reads them all at once. */
function withOtherRows(attack: Attack, input: AttackInput): AttackInput[] {
  if (attack.name === 'select' || attack.name === 'foreign key') return []
  const [{ source, rows }, side] =
    attack.on === 'victim' ? [input.victim, 'target' as const] : [input.intruder, 'own' as const]
  const tried = input[side]
  if (!tried) return []
  return oneOfEachKind(source.table, [tried, ...rows])
    .slice(1)
    .map((row) => ({ ...input, [side]: row }))
}

function leak(
  { separation }: PathRun,
  attack: Attack,
  input: AttackInput,
  outcome: Outcome & { is: 'crossed' },
): Judgement {
  const { context, victim } = input
  const { statement, despite, result } = outcome
  const name = victim.tenant === undefined ? victim.contexts[0]?.name : UNNAMED
  const owner = name === UNNAMED ? "another tenant's" : `${name}'s`
  const reason = [
    `${context.name} can ${attack.harm.replace('%', () => owner)}`,
    result,
    statement.cursor && 'with a statement that has no WHERE, for which the cursor stands in',
    despite && `as only ${despite} stopped this one, after the policies had let it by`,
  ]
  return {
    verdict: 'leaks',
    reason: reason.filter(Boolean).join(', '),
    as: context.name,
    statement: statement.sql,
    script: scriptOf(context.caller, statement, separation.setup?.(input)),
  }
}

function untested(reason: string, error?: string): Judgement {
  return { verdict: 'untested', reason, ...(error === undefined ? {} : { error }) }
}

/** For an attempt in which nothing crossed, though not everything need have been refused. */
function holding(passages: readonly Passage[], shared: boolean): Judgement {
  const why = passages[0]?.reason ?? (shared ? 'its policies share those rows' : undefined)
  if (why === undefined) return { verdict: 'holds', reason: 'allowed within, refused across' }
  return {
    verdict: 'holds',
    reason: `allowed within; a statement across went through, but ${why}`,
    wentThrough: true,
  }
}

function withOpenings(judged: Judgement, openings: readonly Opening[]): Judgement {
  const having = (effect: Opening['effect']): Opening | undefined =>
    openings.find((opening) => opening.effect === effect && (opening.note || effect !== 'none'))
  const { effect = 'none', note } = having('untested') ?? having('closed') ?? having('none') ?? {}
  const changed =
    effect === 'none'
      ? judged
      : { verdict: effect, reason: note ?? "its rows are nobody's, and anyone may read them" }
  return note === undefined ? changed : { ...changed, note }
}

/**
 * It holds only if the owner of a row could do the same, every statement across was refused by a policy,
 * found no row or did no harm, and none failed in any other way. One statement that crosses is a leak whatever the rest did.
 */
export async function judgeAttack(pathRun: PathRun, attack: Attack): Promise<Judgement> {
  const { run, separation, sql, pairs, doubt } = pathRun
  const shut = sql.path.rights === 'caller' && sql.path.via !== 'partition' && separation.shuts?.(attack)
  const closed =
    closure(sql, attack) ?? (shut ? { by: 'policy', reason: 'its policies let nobody do this' } : undefined)
  if (closed && closed.by !== 'policy') {
    const expected =
      closed.by === 'grant' &&
      sql.path.via === 'table' &&
      attack.needs.every((command) => run.grants.includes(command))
    return { verdict: expected ? 'untested' : 'closed', reason: closed.reason }
  }

  const runner = new StatementRunner(run.sandbox)
  const controls = new Map<RowOwner, Control>()
  const control = async (owner: RowOwner): Promise<Control> => {
    const rows = closed ? owner.rows.slice(0, 1) : owner.rows
    const found = controls.get(owner) ?? (await findControl(runner, attack, { ...owner, rows }))
    controls.set(owner, found)
    return found
  }
  const outcomes = new Map<string, Outcome>()
  const openings: Opening[] = []
  const excused = async (input: AttackInput, result: string | undefined): Promise<boolean> => {
    const opening = await separation.excuse?.(attack, input, result !== undefined)
    return opening !== undefined && openings.push(opening) > 0
  }
  const outcomeOf = async (input: AttackInput, statement: AttackStatement): Promise<Outcome> => {
    const trial = {
      runner,
      sql,
      attack,
      input,
      anonymous: input.context === run.anonymous,
      made: separation.twins === true,
    }
    const id = JSON.stringify([input.context.caller, statement.sql, statement.cursor?.row])
    const outcome = outcomes.get(id) ?? (await tryStatement(trial, statement))
    outcomes.set(id, outcome)
    return outcome
  }
  let failed: Judgement | undefined
  let unproven: Judgement | undefined
  let held = false
  let confined = false

  for (const pair of pairs) {
    const [own, theirs] = [await control(pair.intruder), await control(pair.victim)]
    const proof = attack.on === 'victim' && (theirs.passed || !separation.twins || !own.passed) ? theirs : own
    for (const context of intruderContexts(pathRun, attack, pair, own, theirs)) {
      const input = { ...pair, context, own: own.row, target: theirs.row }
      const statements = await attack.statements(input)
      if (statements === null) confined = true
      if (typeof statements === 'string') unproven ??= untested(statements)
      for (const statement of Array.isArray(statements) ? statements : []) {
        const outcome = await outcomeOf(input, statement)
        if (outcome.is === 'crossed' && !(await excused(input, outcome.result)))
          return leak(pathRun, attack, input, outcome)
        if (outcome.is === 'confined')
          confined ||=
            sql.path.via === 'partition' || statement.reading !== undefined || attack.name === 'upsert'
        if (['refused', 'harmless', 'unchecked'].includes(outcome.is)) held ||= proof.passed
        // A guessed context that no control has passed with may be invalid, so its errors do not count.
        const spare = context.guessed && context !== own.context
        if (outcome.is === 'failed' && !spare) failed ??= untested(outcome.reason, outcome.error)
      }
      // No control was run on these rows, so a refusal proves nothing. Only a statement that succeeds counts.
      for (const other of withOtherRows(attack, input)) {
        const more = await attack.statements(other)
        for (const statement of Array.isArray(more) ? more : []) {
          const outcome = await outcomeOf(other, statement)
          if (outcome.is === 'crossed' && !(await excused(other, outcome.result)))
            return leak(pathRun, attack, other, outcome)
        }
      }
    }
    if (!proof.passed && proof.row) {
      unproven ??= proof.failure
        ? untested(proof.failure.reason, proof.failure.message)
        : untested('no context that was tried may do this to its own rows, so a refusal proves nothing')
    }
  }

  const conclude = (): Judgement => {
    if (closed && !held) return { verdict: 'closed', reason: closed.reason }
    if (failed) return failed
    if (doubt) return untested(doubt)
    const reservation =
      (attack.name === 'update' || openings.length === 0) &&
      sql.path.via === 'table' &&
      separation.reservation?.(attack)
    if (reservation) return { ...untested(reservation), reserved: true }
    const passages = [...outcomes.values()].flatMap((outcome) =>
      outcome.is === 'harmless' || outcome.is === 'unchecked' ? outcome : [],
    )
    // That anonymous was refused says nothing of a key which takes any row from a tenant.
    const unchecked = attack.name === 'foreign key' && passages.find(({ is }) => is === 'unchecked')
    if (unchecked)
      return {
        verdict: 'closed',
        reason: `the write went through, but ${unchecked.reason}`,
        wentThrough: true,
      }
    if (held) return holding(passages, openings.length > 0)
    if (openings.length > 0) return { verdict: 'closed', reason: 'its policies share these rows' }
    if (confined && !unproven) return { verdict: 'closed', reason: 'no row there is on the other side' }
    return unproven ?? untested('no statement could be made for it')
  }
  return withOpenings(conclude(), openings)
}
