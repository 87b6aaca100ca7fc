import { displayRelation } from '../../base/sql-text.js'
import type { Attack } from './attack.js'
import { closure } from './closed-command.js'
import { foreignKeyAttacks } from './foreign-key-attacks.js'
import { type Judgement, judgeAttack } from './judge-attack.js'
import type { Path } from './path.js'
import { PathSql } from './path-sql.js'
import { readFailure } from './read-failure.js'
import { selectAttack } from './select-attack.js'
import type { Separation } from './separation.js'
import { judgeOpaqueView, narrowToView } from './through-view.js'
import type { AttemptVerdict } from './verification.js'
import type { TableRun } from './verify-run.js'
import { writeAttacks } from './write-attacks.js'

export const GRAVEST_FIRST: readonly AttemptVerdict['verdict'][] = ['leaks', 'untested', 'holds', 'closed']

/** One verdict for each attempt, path and constraint: the gravest, if it was tried in several ways. */
export function gravest(attempts: readonly AttemptVerdict[]): AttemptVerdict[] {
  const kept = new Map<string, AttemptVerdict>()
  for (const next of attempts) {
    const id = JSON.stringify([next.path, next.attempt, next.constraint])
    const rank = GRAVEST_FIRST.indexOf(kept.get(id)?.verdict ?? 'closed')
    if (!kept.has(id) || GRAVEST_FIRST.indexOf(next.verdict) < rank) kept.set(id, next)
  }
  return [...kept.values()]
}

export async function verifyPath(
  run: TableRun,
  separation: Separation,
  path: Path,
): Promise<AttemptVerdict[]> {
  const { sandbox } = run
  const sql = new PathSql(path, separation.boundary?.column)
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
            ? judgeOpaqueView(run, sql, owners.value.pairs)
            : judgeAttack({ run, separation, sql, ...owners.value }, attack),
        )
    if (judged.ok) return judged.value
    const reason = `rows could not be sampled, since ${readFailure(judged).reason}`
    return { verdict: 'untested', reason, error: judged.message }
  }

  const verdicts: AttemptVerdict[] = []
  const attacks = [selectAttack(run, sql), ...writeAttacks(sql), ...foreignKeyAttacks(run, separation, sql)]
  for (const attack of attacks) {
    const { name, constraint } = attack
    const about = { attempt: name, path: displayRelation(path.relation), via: path.via }
    verdicts.push({ ...about, ...(constraint === undefined ? {} : { constraint }), ...(await judge(attack)) })
  }
  return verdicts
}
