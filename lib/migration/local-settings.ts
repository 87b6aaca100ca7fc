import type { Kysely } from 'kysely'
import { runSql } from './run-sql.js'

/** In milliseconds. Every query on a table queues behind DDL that waits for it. */
export const DEFAULT_LOCK_TIMEOUT = 3000

export function checkLockTimeout(value: unknown, report: (problem: string) => void): void {
  if (value === undefined || (Number.isInteger(value) && Number(value) >= 0 && Number(value) < 2 ** 31))
    return
  report('`lockTimeout` must be a whole number of milliseconds, or 0 to wait for ever')
}

/**
 * Sets a parameter while `fn` runs, and no longer: the Migrator runs every pending migration in the one
 * transaction. After an error, the rollback puts it back.
 */
export async function withLocalSetting<DB, T>(
  trx: Kysely<DB>,
  name: 'jit' | 'lock_timeout' | 'row_security',
  value: string | number,
  fn: () => Promise<T>,
): Promise<T> {
  const set = (to: unknown): Promise<unknown> =>
    runSql(trx, 'select set_config($1, $2, true)', [name, `${to}`])
  const [before] = await runSql<{ value: string }, DB>(trx, 'select current_setting($1) as value', [name])
  await set(value)
  const result = await fn()
  await set(before?.value)
  return result
}
