import { formatChanges, type MigrationChange } from '../ddl/describe-changes.js'
import type { Entries } from './files/source-importer.js'
import type { Migration } from './migration-types.js'
import { type GenerateOptions, type GenerateResult, generateMigration } from './plan/generate.js'
import { type SquashOptions, type SquashResult, squashHistory } from './plan/squash.js'
import {
  type MigrateOptions,
  type MigrateResult,
  type MigrationStatus,
  runMigrations,
} from './run/migrate.js'
import { provideMigrations, type RlsMigrationProviderOptions, readProviderOptions } from './run/provider.js'
import { type AddTenantColumnOptions, addTenantColumn } from './steps/add-tenant-column.js'
import {
  type CreatePolicyOptions,
  createPolicy,
  disableRls,
  dropPolicy,
  enableRls,
} from './steps/single-steps.js'
import { withoutPolicies } from './steps/without-policies.js'

export type {
  AddTenantColumnOptions,
  CreatePolicyOptions,
  GenerateOptions,
  GenerateResult,
  MigrateOptions,
  MigrateResult,
  MigrationChange,
  MigrationStatus,
  RlsMigrationProviderOptions,
  SquashOptions,
  SquashResult,
}
export { addTenantColumn, createPolicy, disableRls, dropPolicy, enableRls, formatChanges, withoutPolicies }

/** This entry, for the table migrations that it loads and that import it in turn. */
function entries(): Entries {
  const steps = { addTenantColumn, createPolicy, disableRls, dropPolicy, enableRls, withoutPolicies }
  return {
    'kysely-rls/migration': { ...steps, formatChanges, generate, migrate, squash, RlsMigrationProvider },
  }
}

/**
 * Writes the migration that takes the lock's state to the registry's, and the new lock. It needs no
 * database.
 *
 * ```ts
 * const { path, changes } = await generate({ rls, folder: 'migrations', name: 'share_notes' })
 * ```
 */
export function generate(options: GenerateOptions): Promise<GenerateResult> {
  return generateMigration(options, entries())
}

/**
 * Replaces the whole history by one baseline, and deletes the files that it replaces. It needs no database.
 *
 * ```ts
 * const { path } = await squash({ rls, folder: 'migrations', dump: 'history.sql' })
 * ```
 */
export function squash(options: SquashOptions): Promise<SquashResult> {
  return squashHistory(options, entries())
}

/**
 * Runs Kysely's Migrator on the table and policy migrations. Unlike the Migrator, it throws on failure.
 *
 * ```ts
 * const { executed } = await migrate({ db, rls, folder: 'migrations' })
 * ```
 */
export function migrate<DB>(options: MigrateOptions<DB>): Promise<MigrateResult> {
  return runMigrations(options, entries())
}

/**
 * Gives Kysely's Migrator the project's table migrations together with its policy migrations.
 *
 * ```ts
 * const provider = new RlsMigrationProvider({ rls, folder: 'migrations' })
 * const { error } = await new Migrator({ db, provider }).migrateToLatest()
 * ```
 */
export class RlsMigrationProvider {
  readonly #options: RlsMigrationProviderOptions

  constructor(options: RlsMigrationProviderOptions) {
    this.#options = readProviderOptions(options)
  }

  /** Throws `RLS_MIGRATION_PENDING` if the registry is ahead of the lock and `generate` is off. */
  getMigrations(): Promise<Record<string, Migration>> {
    return provideMigrations(this.#options, entries())
  }
}
