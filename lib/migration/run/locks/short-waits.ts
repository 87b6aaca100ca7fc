import type { Kysely } from 'kysely'
import { withLocalSetting } from '../local-settings.js'
import { runSql } from '../run-sql.js'
import { LONGEST_WAIT, type Patience } from './patience.js'

const REVIEW_EVERY = 100

/** A table migration is dear to run again, so none of its tries is very short. */
const SHORTEST_STATEMENT_WAIT = 100

/**
 * SQL for the milliseconds, up to `wanted`, that this session can wait for a lock without failing another.
 *
 * A session looks for a deadlock once, when it has waited for `deadlock_timeout`, and fails itself if it
 * finds one. So this one has to have stopped waiting before any other session gets that far.
 */
export function safeWaitSql(wanted: number): string {
  return `(
    select greatest(1, least(${wanted}, timeout / 2, (
      select min(timeout * 0.8 - waited)
      from pg_locks, lateral (select extract(epoch from clock_timestamp() - waitstart) * 1000 as waited) as age
      where not granted and locktype <> 'advisory' and waited < timeout * 1.2)))::integer
    from (select extract(epoch from current_setting('deadlock_timeout')::interval) * 1000 as timeout) as deadlock)`
}

/** Runs `work` under a `lock_timeout` that keeps requests from waiting long and from failing by deadlock. */
export async function withShortWaits<DB, T>(
  trx: Kysely<DB>,
  patience: Patience,
  work: () => Promise<T>,
): Promise<T> {
  if (patience.wait === 0) return withLocalSetting(trx, 'lock_timeout', 0, work)
  const wanted = Math.max(patience.wait, SHORTEST_STATEMENT_WAIT)
  // A longer timeout, or none, is one that the migration has set for itself.
  const review = (): Promise<unknown> =>
    runSql(
      trx,
      `select set_config('lock_timeout', ${safeWaitSql(wanted)}::text, true)
       where current_setting('lock_timeout')::interval between '1ms' and '${LONGEST_WAIT}ms'`,
    )
  return withLocalSetting(trx, 'lock_timeout', wanted, async () => {
    await review()
    // The transaction runs one statement at a time, so a review falls between two of the work's.
    let reviewing: Promise<unknown> | undefined
    const timer = setInterval(() => {
      // It fails only in a transaction that has failed, which the work reports.
      reviewing ??= review()
        .catch(() => {})
        .finally(() => {
          reviewing = undefined
        })
    }, REVIEW_EVERY)
    try {
      return await work()
    } finally {
      clearInterval(timer)
      await reviewing
    }
  })
}
