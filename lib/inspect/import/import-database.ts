import { existsSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { type Kysely, sql } from 'kysely'
import { loadParser } from '../../analysis/expression/parser.js'
import { invalidArgument } from '../../base/invalid-argument.js'
import { RlsError } from '../../base/rls-error.js'
import { sqlState } from '../../base/sql-state.js'
import { quoteRelation } from '../../base/sql-text.js'
import { writeAtomically } from '../../base/write-atomically.js'
import type { Catalog } from '../../catalog/catalog.js'
import { inCatalogTransaction } from '../../catalog/catalog-transaction.js'
import { readCatalog } from '../../catalog/read-catalog.js'
import type { OnProgress } from '../../check/finding.js'
import { tableMigrationNames } from '../../migration/files/table-migrations.js'
import * as migration from '../../migration/index.js'
import { adoptState } from '../../migration/plan/adopt-state.js'
import { CONFIG_NAMES } from '../../project/find-config.js'
import { IMPORTED_PARTS, type ImportChoices, planImport } from './plan-import.js'
import { plannedState } from './planned-state.js'
import { registrySource } from './registry-source.js'

export interface ImportOptions<DB> extends ImportChoices {
  /** A plain Kysely, or one on `dialect.unscoped()`. It is only read. */
  readonly db: Kysely<DB>
  /** The folder that receives `rls.config.ts`, `rls.ts` and `migrations`. */
  readonly out: string
  readonly onProgress?: OnProgress | undefined
}

export interface ImportResult {
  /** Absolute paths. */
  readonly written: readonly string[]
  readonly tables: number
  readonly policies: number
  readonly views: number
  /** The names of the context fields. */
  readonly fields: readonly string[]
  /** The functions that the policies call, such as `auth.uid()`. `check` does not notice when one changes. */
  readonly unwatched: readonly string[]
  /** What was left out or spelt differently, and why. */
  readonly warnings: readonly string[]
}

const CONFIG = `import { defineConfig } from 'kysely-rls/inspect'
import { rls } from './rls.js'

export default defineConfig({ rls, folder: 'migrations' })
`

function assertFree(out: string): void {
  // `./rls.js` would find a file of that name before the new rls.ts.
  const taken = [...CONFIG_NAMES, 'rls.ts', 'rls.js'].filter((name) => existsSync(join(out, name)))
  if (taken.length === 0) return
  throw invalidArgument(
    `${out} already holds ${taken.join(' and ')}, and import overwrites nothing: choose another folder with --out.`,
  )
}

/** Kysely refuses a migration whose name sorts before one that has run. */
async function executedMigrations<DB>(db: Kysely<DB>, catalog: Catalog<never>): Promise<string[]> {
  const names: string[] = []
  for (const table of catalog.relations.filter(({ name, view }) => !view && name === 'kysely_migration')) {
    try {
      const { rows } = await inCatalogTransaction(db, { access: 'read only' }, (transaction) =>
        sql<{ name: string }>`select name from ${sql.raw(quoteRelation(table))}`.execute(transaction),
      )
      names.push(...rows.map(({ name }) => name))
    } catch (error) {
      // The catalog is all that this login has to be able to read.
      if (sqlState(error) !== '42501') throw error
    }
  }
  return names
}

/**
 * Writes a registry for the policies of a live database, with a config, a first migration and its lock, so
 * that `check` is clean and `generate` has nothing to do. It writes all of them or none, and overwrites nothing.
 *
 * ```ts
 * const { warnings } = await importDatabase({ db, out: 'db' })
 * ```
 */
export async function importDatabase<DB>(options: ImportOptions<DB>): Promise<ImportResult> {
  const { db, onProgress } = options
  if (typeof options.out !== 'string' || options.out === '') {
    throw invalidArgument('`out` must be the path of a folder.')
  }
  const out = resolve(options.out)
  assertFree(out)

  onProgress?.({ done: 0, total: 2, label: 'Reading the catalog' })
  const catalog = await readCatalog(db, IMPORTED_PARTS, { settings: { timezone: 'UTC' } })
  const plan = planImport(catalog, await loadParser(), options)
  const { tables, state } = plannedState(plan)
  const folder = join(out, 'migrations')
  const after = await executedMigrations(db, catalog)

  onProgress?.({ done: 1, total: 2, label: 'Writing the registry' })
  const written: string[] = []
  try {
    for (const [name, text] of Object.entries({
      'rls.ts': registrySource(plan, tables),
      'rls.config.ts': CONFIG,
    })) {
      await writeAtomically(join(out, name), text, { overwrite: false })
      written.push(join(out, name))
    }
    after.push(...(await tableMigrationNames(folder, undefined, { 'kysely-rls/migration': migration })))
    // Table migrations may be copied in later. The present time sorts after any counter or date so far.
    if (after.length === 0) after.push(new Date().toISOString().replace(/\D/g, '').slice(0, 14))
    const { path, lockPath } = await adoptState({ folder, state, after, name: 'import' })
    written.push(path, lockPath)
  } catch (cause) {
    await Promise.all(written.map((path) => rm(path, { force: true })))
    if (cause instanceof RlsError) throw cause
    throw invalidArgument(`Cannot write to ${out}: ${(cause as Error).message}.`, cause)
  }
  onProgress?.({ done: 2, total: 2, label: 'Writing the registry' })

  return {
    written,
    tables: plan.tables.length,
    policies: plan.tables.reduce((sum, { policies }) => sum + policies.length, 0),
    views: plan.views.length,
    fields: plan.fields.map(({ name }) => name),
    unwatched: plan.unwatched,
    warnings: plan.warnings,
  }
}
