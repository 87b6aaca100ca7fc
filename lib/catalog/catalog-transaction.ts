import { setTimeout as sleep } from 'node:timers/promises'
import type { Kysely } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { type RolledBackOptions, rolledBack } from '../base/rolled-back.js'
import { sqlState } from '../base/sql-state.js'

// Half of the default deadlock_timeout, so that in a deadlock with a migration it is this side that yields.
const LOCK_TIMEOUT_MS = 500
const ATTEMPTS = 5

/** Under these, an expression that the server prints reads back as the same value. */
const SETTINGS: Readonly<Record<string, string>> = {
  lock_timeout: `${LOCK_TIMEOUT_MS}`,
  datestyle: 'ISO',
  intervalstyle: 'postgres',
  extra_float_digits: '3',
  standard_conforming_strings: 'on',
  quote_all_identifiers: 'off',
  // Compiling a catalog query takes longer than running it.
  jit: 'off',
}

/**
 * A rolled-back transaction for work on many tables at once. Rather than queue for a lock while it holds
 * others, it lets go of all of them and starts again.
 */
export async function inCatalogTransaction<DB, T>(
  db: Kysely<DB>,
  options: RolledBackOptions,
  work: (transaction: Kysely<unknown>) => Promise<T>,
): Promise<T> {
  for (let count = 1; ; count++) {
    try {
      return await rolledBack(db, { ...options, settings: { ...SETTINGS, ...options.settings } }, work)
    } catch (error) {
      if (sqlState(error) !== '55P03') throw error
      if (count === ATTEMPTS) {
        throw new RlsError(
          'RLS_CONNECTION_FAILED',
          'Could not read the policies, because another session keeps a table locked, as a migration does. Try again when it has finished.',
          { cause: error },
        )
      }
      await sleep(100)
    }
  }
}
