import { setTimeout as sleep } from 'node:timers/promises'
import { type Kysely, sql } from 'kysely'
import { RlsError } from '../base/rls-error.js'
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

export interface RolledBackOptions {
  readonly access: 'read only' | 'read write'
  readonly settings?: Readonly<Record<string, string>>
}

async function attempt<DB, T>(
  db: Kysely<DB>,
  access: RolledBackOptions['access'],
  work: (db: Kysely<DB>) => Promise<T>,
): Promise<T> {
  if (db.isTransaction) {
    await sql`savepoint kysely_rls_catalog`.execute(db)
    try {
      return await work(db)
    } finally {
      await sql`rollback to savepoint kysely_rls_catalog`.execute(db)
      await sql`release savepoint kysely_rls_catalog`.execute(db)
    }
  }
  // Kysely rolls a transaction back only for a throw.
  const done: { result?: T } = {}
  try {
    await db
      .transaction()
      .setAccessMode(access)
      .execute(async (transaction) => {
        done.result = await work(transaction)
        throw done
      })
  } catch (error) {
    if (error !== done) throw error
  }
  return done.result as T
}

/**
 * Runs `work` in a transaction, or a savepoint of the caller's, that is then rolled back. Rather than queue
 * for a lock while it holds others, it lets go of all of them and starts again.
 */
export async function rolledBack<DB, T>(
  db: Kysely<DB>,
  { access, settings }: RolledBackOptions,
  work: (db: Kysely<DB>) => Promise<T>,
): Promise<T> {
  const calls = Object.entries({ ...SETTINGS, ...settings }).map(
    ([name, value]) => sql`pg_catalog.set_config(${name}, ${value}, true)`,
  )
  for (let count = 1; ; count++) {
    try {
      return await attempt(db.withoutPlugins(), access, async (transaction) => {
        await sql`select ${sql.join(calls)}`.execute(transaction)
        return await work(transaction)
      })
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
