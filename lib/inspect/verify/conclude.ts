import { groupBy } from '../../base/group-by.js'
import { matchesObject } from '../../base/matches-object.js'
import { displayName } from '../../base/sql-text.js'
import type { VerifyIgnore } from '../../project/verify-config.js'
import { SAME_ROWS } from './context-separation.js'
import { TRUSTED_ROW, UNREAD_ROW } from './made/pointer-attacks.js'
import type { Unmade } from './made/subject.js'
import type { AttemptVerdict, TableVerdict } from './verification.js'
import { attemptId, type Tried } from './verify-path.js'

export interface VerifiedTable {
  readonly verdict: TableVerdict
  readonly tried: readonly Tried[]
  /** PostgreSQL's message, if an error kept every attempt from being made. */
  readonly error?: string | undefined
}

/** Such as `update, move through public.open_invoices`. */
export function describeAttempts(attempts: readonly AttemptVerdict[]): string {
  const names = attempts.map(({ attempt, constraint }) =>
    constraint === undefined ? attempt : `${attempt} ${displayName(constraint)}`,
  )
  const [first] = attempts
  return `${names.join(', ')}${first && first.via !== 'table' ? ` through ${first.path}` : ''}`
}

/** A leak on either kind of row stands. Otherwise made rows settle what the stored ones left open, and the other way round. */
export function combine(
  stored: readonly Tried[],
  made: readonly Tried[],
  failure: Unmade | undefined,
  byContext: boolean,
): Tried[] {
  const all = new Map(stored.map((attempt) => [attemptId(attempt), attempt]))
  const judged = new Set(made.map(attemptId))
  for (const [id, attempt] of all) {
    // What two contexts see cannot tell a message to another user from a row planted in another tenant. Keys can.
    if (byContext && made.length > 0 && attempt.attempt === 'foreign key') all.delete(id)
    if (attempt.verdict !== 'untested' || attempt.error !== undefined || /grant$/.test(attempt.reason))
      continue
    // That the table lacks rows is no longer the cause.
    if (failure) all.set(id, { ...attempt, ...failure, reason: `${attempt.reason}, and ${failure.reason}` })
    else if (made.length > 0 && !judged.has(id)) all.delete(id)
  }
  for (const attempt of made) {
    // The same goes for a row that a contact form takes.
    if (byContext && attempt.attempt === 'insert' && attempt.verdict === 'untested' && attempt.note)
      all.delete(attemptId(attempt))
    const before = all.get(attemptId(attempt))
    const unsettled =
      attempt.verdict === 'untested' &&
      !attempt.note &&
      !attempt.reserved &&
      ![TRUSTED_ROW, UNREAD_ROW].includes(attempt.reason)
    const stays =
      before?.verdict === 'leaks' ||
      (before?.verdict === 'holds' &&
        (unsettled || (attempt.verdict === 'closed' && !attempt.note && !attempt.wentThrough))) ||
      (before?.wentThrough && attempt.verdict === 'holds' && !attempt.wentThrough && !attempt.note)
    // An error on the stored rows is worth knowing of, unless the made ones showed more.
    if (
      before?.error !== undefined &&
      (attempt.verdict === 'closed' || attempt.error !== undefined) &&
      !attempt.note
    )
      continue
    if (before?.reason === SAME_ROWS && attempt.verdict === 'closed' && attempt.note) {
      all.set(attemptId(attempt), { ...before, note: attempt.note })
    } else if (!stays) all.set(attemptId(attempt), attempt)
  }
  return [...all.values()]
}

/** An accepted crossing counts for neither side. */
export function accept(attempts: readonly Tried[], table: string, ignores: readonly VerifyIgnore[]): Tried[] {
  return attempts.map((attempt) => {
    const { verdict, path, note } = attempt
    const [rule, object] = verdict === 'leaks' ? ['leak', path] : [note && 'shared-rows', table]
    const ignore = ignores.find(
      (one) =>
        one.rule === rule &&
        matchesObject(one.object, object) &&
        [undefined, attempt.attempt, attempt.constraint].includes(one.detail),
    )
    if (!ignore) return attempt
    const settled = verdict === 'leaks' || [note, SAME_ROWS].includes(attempt.reason)
    return { ...attempt, ignore, accepted: ignore.reason, verdict: settled ? 'closed' : verdict }
  })
}

/** A table that is `declared` with a boundary is meant to be used, so it is a fault if nothing can be done with it. */
export function conclude(
  attempts: readonly Tried[],
  declared: boolean,
): Pick<TableVerdict, 'verdict' | 'reason'> {
  const having = (verdict: string): AttemptVerdict[] => attempts.filter((a) => a.verdict === verdict)
  if (having('leaks').length > 0) return { verdict: 'leaks' }
  const held = having('holds').length > 0
  const open = having('untested')
  if (open.length === 0) {
    const used = held || !declared || attempts.some(({ ignore }) => ignore)
    return used ? { verdict: 'holds' } : { verdict: 'untested', reason: 'the role can do nothing with it' }
  }
  if (!held && open.every(({ reason, via }) => reason === open[0]?.reason && via !== 'function')) {
    return { verdict: 'untested', reason: `${open[0]?.reason}` }
  }
  const reasons = [...groupBy(open, ({ path, reason }) => `${path}\0${reason}`).values()].map(
    (group) => `${describeAttempts(group)}: ${group[0]?.reason}`,
  )
  const more = reasons.length > 5 ? [`and ${reasons.length - 5} more`] : []
  return { verdict: 'untested', reason: [...reasons.slice(0, 5), ...more].join('; ') }
}
