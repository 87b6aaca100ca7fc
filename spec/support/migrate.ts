import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { RlsMigrationProvider } from '../../lib/migration/index.js'
import { loadMigrationModule } from '../../lib/migration/run/load-migrator.js'
import type { AnyRls } from '../../lib/policy/registry.js'
import { onExit } from '../../scripts/on-exit.js'
import type { ScratchDatabase } from './scratch-database.js'

/** From `kysely` or from `kysely/migration`, whichever the installed version has. */
export const { Migrator, NO_MIGRATIONS } = (await loadMigrationModule()) as any

/** An empty folder that is removed when the process ends. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'kysely-rls-spec-'))
  onExit(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Runs one method of a Migrator, on a pool of its own, and throws the error that it returns. */
export async function runMigrator(
  scratch: ScratchDatabase,
  props: object,
  method = 'migrateToLatest',
  ...args: unknown[]
) {
  const db = scratch.kysely()
  try {
    const { error, results } = await new Migrator({ db, ...props })[method](...args)
    if (error) throw error
    return results.map(({ migrationName }) => migrationName) as string[]
  } finally {
    await db.destroy()
  }
}

const folders = new WeakMap<ScratchDatabase, string>()

/**
 * Generates and runs the migration that takes the database to `rls`, and gives the folder. Another call
 * for the same database goes on from there.
 */
export async function migrateTo(
  scratch: ScratchDatabase,
  rls: AnyRls,
  folder = folders.get(scratch) ?? tempFolder(),
) {
  folders.set(scratch, folder)
  await runMigrator(scratch, { provider: new RlsMigrationProvider({ rls, folder, generate: true }) })
  return folder
}
