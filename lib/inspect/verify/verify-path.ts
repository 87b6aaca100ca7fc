import { displayRelation } from '../../base/sql-text.js'
import type { Attack } from './attack.js'
import { closure } from './closed-command.js'
import type { Separation, Stage } from './crossing.js'
import { foreignKeyAttacks } from './foreign-key-attacks.js'
import { type Judgement, judgeAttack } from './judge-attack.js'
import type { Path } from './path.js'
import { PathSql } from './path-sql.js'
import { readFailure } from './read-failure.js'
import { isView } from './relation-graph.js'
import { selectAttack } from './select-attack.js'
import { judgeOpaqueView, narrowToView } from './through-view.js'
import type { AttemptVerdict } from './verification.js'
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
  stage: Stage,
  separation: Separation,
  path: Path,
): Promise<AttemptVerdict[]> {
  const { rehearsal } = stage
  const sql = new PathSql(path, separation.boundary?.column)
  const view = isView(path.relation)
  const opaque = view && !sql.key && !sql.can('select', sql.tenant)
  const parties = await rehearsal.attempt(async () => {
    const { crossings, doubt } = await separation.crossings(path)
    return { crossings: view ? await narrowToView(stage, sql, crossings) : crossings, doubt }
  })

  const judge = async (attack: Attack): Promise<Judgement> => {
    const judged = !parties.ok
      ? parties
      : await rehearsal.attempt(() =>
          opaque && (attack.name === 'select' || path.rights === 'caller') && !closure(sql, attack)
            ? judgeOpaqueView(stage, sql, parties.value.crossings)
            : judgeAttack({ stage, separation, sql, ...parties.value }, attack),
        )
    if (judged.ok) return judged.value
    const reason = `rows could not be sampled, since ${readFailure(judged).reason}`
    return { verdict: 'untested', reason, error: judged.message }
  }

  const verdicts: AttemptVerdict[] = []
  const attacks = [
    selectAttack(stage, sql),
    ...writeAttacks(sql),
    ...foreignKeyAttacks(stage, separation, sql),
  ]
  for (const attack of attacks) {
    const { name, constraint } = attack
    const about = { attempt: name, path: displayRelation(path.relation), via: path.via }
    verdicts.push({ ...about, ...(constraint === undefined ? {} : { constraint }), ...(await judge(attack)) })
  }
  return verdicts
}
