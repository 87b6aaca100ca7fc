import type { Kysely } from 'kysely'
import { runSql } from './run-sql.js'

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
