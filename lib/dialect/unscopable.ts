import type { CompiledQuery } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { sqlState } from '../base/sql-state.js'

function unscopable(reason: string, cause?: unknown): RlsError {
  return new RlsError(
    'RLS_STATEMENT_UNSCOPABLE',
    `${reason} Use new Kysely({ dialect: dialect.unscoped() }) for it.`,
    cause === undefined ? undefined : { cause },
  )
}

export function severalStatements(): RlsError {
  return unscopable('A scoped query is one statement: a COMMIT in a string of several would shed the scope.')
}

export function migratorUnderRole(): RlsError {
  return unscopable("Kysely's Migrator cannot run as the registry's role, which may change no schema.")
}

const MIGRATION_TABLE =
  /^create table .*\("name" varchar\(255\) not null primary key, "timestamp" varchar\(255\) not null\)$/
const LOCK_ROW = /^select "id" from \S+ where "id" = \$1$/

/** Before it asks the adapter for its lock, the Migrator makes its table or looks for its lock row. */
export function assertNotMigrator({ sql, parameters }: CompiledQuery): void {
  if (MIGRATION_TABLE.test(sql) || (parameters[0] === 'migration_lock' && LOCK_ROW.test(sql))) {
    throw migratorUnderRole()
  }
}

/** Whether a statement failed because it ran in a transaction block. */
export function needsNoTransaction(error: unknown): boolean {
  const code = sqlState(error)
  // active_sql_transaction, invalid_transaction_termination
  return code === '25001' || code === '2D000'
}

/** For a statement that failed inside a transaction of our own: says so where that was the reason. */
export function explainFailure(error: unknown): unknown {
  if (!needsNoTransaction(error)) return error
  return unscopable(
    `A scope needs a transaction, and this statement cannot run in one (${(error as Error).message}).`,
    error,
  )
}
