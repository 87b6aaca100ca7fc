import type { Kysely } from 'kysely'
import type { TableMigrationProvider } from '../migration-types.js'

/** The options of Kysely's Migrator, but for `db` and `provider`. */
export interface MigratorOptions {
  readonly migrationTableName?: string
  readonly migrationLockTableName?: string
  readonly migrationTableSchema?: string
  readonly allowUnorderedMigrations?: boolean
  readonly disableTransactions?: boolean
}

export interface ResultSet {
  readonly error?: unknown
  readonly results?: readonly {
    readonly migrationName: string
    readonly direction: 'Up' | 'Down'
    readonly status: 'Success' | 'Error' | 'NotExecuted'
  }[]
}

export interface Migrator {
  migrateToLatest(): Promise<ResultSet>
  migrateUp(): Promise<ResultSet>
  migrateDown(): Promise<ResultSet>
}

interface MigrationModule {
  readonly Migrator: new <DB>(
    props: MigratorOptions & { db: Kysely<DB>; provider: TableMigrationProvider },
  ) => Migrator
}

/** Kysely 0.29 moved the Migrator to an entry that 0.28 lacks, so no import of it can be static. */
export async function loadMigrationModule(): Promise<MigrationModule> {
  const main = (await import('kysely')) as unknown as Partial<MigrationModule>
  const entry = 'kysely/migration'
  return typeof main.Migrator === 'function' ? (main as MigrationModule) : import(entry)
}
