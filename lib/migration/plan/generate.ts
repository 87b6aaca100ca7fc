import { join } from 'node:path'
import { checkFlag, checkKeys, refuseArgument } from '../../base/invalid-argument.js'
import { writeAtomically } from '../../base/write-atomically.js'
import { describeChanges, type MigrationChange } from '../../ddl/describe-changes.js'
import { diffStates } from '../../ddl/diff-states.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import { LOCK_FILE, renderLock } from '../files/lock-file.js'
import { POLICY_SUFFIX, renderMigration } from '../files/migration-file.js'
import { resolveFolder } from '../files/migration-folder.js'
import { migrationLabel, nextName } from '../files/next-name.js'
import { asOneWriter } from '../files/one-writer.js'
import { type History, readHistory } from '../files/read-history.js'
import type { Entries } from '../files/source-importer.js'
import { tableMigrationNames } from '../files/table-migrations.js'
import type { TableMigrationProvider } from '../migration-types.js'

export interface GenerateOptions {
  readonly rls: AnyRls
  /** Where the policy migrations and their lock are kept. */
  readonly folder: string | URL
  /** What follows the number or date in the file's name. */
  readonly name?: string
  /** The source of the table migrations, if they are not in `folder`. The new file sorts after them. */
  readonly provider?: TableMigrationProvider
  /** Gives the migration, and writes nothing. */
  readonly dryRun?: boolean
  /** Gives `pending` and `changes` alone, and writes nothing. */
  readonly check?: boolean
  /** Also takes the policies that an earlier release generated to today's spelling. */
  readonly upgrade?: boolean
}

export interface GenerateResult {
  /** Whether the registry was ahead of the lock. */
  readonly pending: boolean
  readonly written: boolean
  readonly changes: readonly MigrationChange[]
  /** The migration's name, its file and that file's text. */
  readonly name?: string
  readonly path?: string
  readonly sql?: string
}

type Draft = Required<GenerateResult>

const UP_TO_DATE: GenerateResult = { pending: false, written: false, changes: [] }

function changesSince({ state, wanted }: History, named: readonly string[]): MigrationChange[] {
  return describeChanges(diffStates(state, wanted), named)
}

export async function generateMigration(options: GenerateOptions, entries: Entries): Promise<GenerateResult> {
  // A misspelt `dryRun` would write.
  checkKeys(
    options,
    ['rls', 'folder', 'name', 'provider', 'dryRun', 'check', 'upgrade'],
    refuseArgument('generate'),
  )
  checkFlag('upgrade', options.upgrade, refuseArgument('generate'))
  const registry = registryOf(options.rls).compiled()
  const folder = resolveFolder(options.folder)
  const named = [registry.role ?? [], registry.bypassRole ?? [], registry.readers].flat()
  const label = migrationLabel(options.name)
  const read = (): Promise<History> => readHistory(folder, registry, options.upgrade)
  const tableNames = (): Promise<string[]> => tableMigrationNames(folder, options.provider, entries)

  const draft = (history: History, tables: readonly string[]): Draft => {
    const name = nextName([...history.files.keys(), ...tables], label)
    const path = join(folder, name + POLICY_SUFFIX)
    const sql = renderMigration(history.state, history.wanted, 'up', named)
    return { pending: true, written: false, changes: changesSince(history, named), name, path, sql }
  }

  if (options.check || options.dryRun) {
    const history = await read()
    if (!history.pending) return { ...UP_TO_DATE, pending: history.unwritten !== undefined }
    if (options.dryRun) return draft(history, await tableNames())
    return { pending: true, written: false, changes: changesSince(history, named) }
  }

  // A folder that is up to date need not be writable.
  const first = await read()
  if (!first.pending && !first.unwritten) return UP_TO_DATE
  const tables = await tableNames()
  return asOneWriter(folder, async () => {
    const history = await read()
    const lockPath = join(folder, LOCK_FILE)
    if (history.unwritten) await writeAtomically(lockPath, renderLock(history.unwritten))
    if (!history.pending) return UP_TO_DATE
    const migration = draft(history, tables)
    await writeAtomically(migration.path, migration.sql, { overwrite: false })
    await writeAtomically(lockPath, renderLock({ migration: migration.name, state: history.wanted }))
    return { ...migration, written: true }
  })
}
