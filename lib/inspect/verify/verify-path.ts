import { displayRelation } from '../../base/sql-text.js'
import type { VerifyIgnore } from '../../project/verify-config.js'
import type { Attack } from './attack.js'
import { closure } from './closed-command.js'
import { type Judgement, judgeAttack } from './judge-attack.js'
import { leakFix } from './leak-fix.js'
import type { Path } from './path.js'
import { PathSql } from './path-sql.js'
import { readFailure } from './read-failure.js'
import type { Separation } from './separation.js'
import { AS_CALLER, judgeOpaqueView, narrowToView } from './through-view.js'
import type { AttemptVerdict } from './verification.js'
import type { TableRun } from './verify-run.js'

/** A verdict, with what its findings need. */
export interface Tried extends AttemptVerdict, Judgement {
  /** For a leak. */
  readonly fix?: string
  /** What accepts the leak or the note. */
  readonly ignore?: VerifyIgnore
}

export function attemptId({ path, attempt, constraint }: AttemptVerdict): string {
  return JSON.stringify([path, attempt, constraint])
}

export const GRAVEST_FIRST: readonly AttemptVerdict['verdict'][] = ['leaks', 'untested', 'holds', 'closed']

/** A statement that went through comes after what is untested, and before any refusal. */
function rankOf({ verdict, wentThrough }: Tried): number {
  if (!wentThrough) return GRAVEST_FIRST.indexOf(verdict)
  return GRAVEST_FIRST.indexOf('untested') + (verdict === 'closed' ? 0.25 : 0.5)
}

/** One verdict for each attempt, path and constraint: the gravest, if it was tried in several ways. */
export function gravest(attempts: readonly Tried[]): Tried[] {
  const kept = new Map<string, Tried>()
  for (const next of attempts) {
    const id = attemptId(next)
    const before = kept.get(id)
    if (!before || rankOf(next) < rankOf(before)) kept.set(id, next)
  }
  return [...kept.values()]
}

export async function verifyPath(run: TableRun, separation: Separation, path: Path): Promise<Tried[]> {
  const { sandbox } = run
  const sql = new PathSql(path, separation.column)
  const view = path.relation.view
  const opaque = view && !sql.key && !sql.can('select', sql.tenant)
  const owners = await sandbox.attempt(async () => {
    const { pairs, doubt } = await separation.pairs(path)
    return { pairs: view ? await narrowToView(run, sql, pairs) : pairs, doubt }
  })

  const judge = async (attack: Attack): Promise<Judgement> => {
    const judged = !owners.ok
      ? owners
      : await sandbox.attempt(() =>
          opaque && (attack.name === 'select' || path.rights === 'caller') && !closure(sql, attack)
            ? judgeOpaqueView(run, separation, sql, owners.value.pairs)
            : judgeAttack({ run, separation, sql, ...owners.value }, attack),
        )
    if (judged.ok) return judged.value
    const reason = `rows could not be sampled, since ${readFailure(judged).reason}`
    return { verdict: 'untested', reason, error: judged.message }
  }

  const verdicts: Tried[] = []
  const held = (name: string): boolean =>
    verdicts.some(({ attempt, verdict }) => attempt === name && verdict === 'holds')
  for (const attack of separation.attacks(sql)) {
    const { name, constraint } = attack
    const about = {
      attempt: name,
      path: displayRelation(path.relation),
      via: path.via,
      ...(constraint === undefined ? {} : { constraint }),
    }
    const tried = { ...about, ...(await judge(attack)) }
    // Such a view may filter out every made row. It can show no more than the table does.
    const covered = view && path.rights === 'caller' && !path.relation.rewrites && separation.twins
    if (tried.verdict === 'leaks') verdicts.push({ ...tried, fix: leakFix(run, separation, path, tried) })
    else if (covered && tried.verdict === 'untested')
      verdicts.push({ ...about, verdict: 'closed', reason: AS_CALLER })
    else if (name === 'upsert' && tried.verdict === 'untested' && separation.twins && held('update'))
      verdicts.push({
        ...about,
        verdict: 'closed',
        reason: 'no made row could be inserted, and update holds',
      })
    else verdicts.push(tried)
  }
  return verdicts
}
