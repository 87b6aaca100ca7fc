import type { Kysely } from 'kysely'
import { checkKeys, refuseArgument } from '../../base/invalid-argument.js'
import { RlsError } from '../../base/rls-error.js'
import type { Drift } from '../../check/drift.js'
import { checkLockTimeout } from '../../ddl/lock-timeout.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import { registryOf } from '../../policy/registry.js'
import { compareText } from '../../policy/security-state.js'
import { baselineOf } from '../files/baseline-file.js'
import { readPolicyMigrations, resolveFolder } from '../files/migration-folder.js'
import { type History, readHistory } from '../files/read-history.js'
import type { Entries } from '../files/source-importer.js'
import type { KnownHistory } from './confirm/expected-state.js'
import { ResultCheck } from './confirm/result-check.js'
import { HistoryTable } from './history-table.js'
import { loadMigrationModule, type MigratorOptions, type ResultSet } from './load-migrator.js'
import { isContention } from './locks/patience.js'
import {
  assembleMigrations,
  checkOnWarning,
  type RlsMigrationProviderOptions,
  refusePending,
} from './provider.js'
import { RunReport } from './run-report.js'

export interface MigrateOptions<DB> extends Omit<RlsMigrationProviderOptions, 'generate'> {
  /** A plain or `unscoped()` Kysely that logs in as the tables' owner. */
  readonly db: Kysely<DB>
  /** `up` and `down` take one step, and `status` changes nothing. Default: `latest`. */
  readonly action?: 'latest' | 'up' | 'down' | 'status'
  readonly migrator?: MigratorOptions
}

export interface MigrationStatus {
  readonly name: string
  /** A missing migration's kind is not known, and reads as `table`. */
  readonly kind: 'table' | 'policy'
  /** `missing` ran on this database, but has no file. */
  readonly status: 'applied' | 'pending' | 'missing'
  readonly executedAt?: Date
}

export interface MigrateResult {
  /** The steps that this call took, in order. */
  readonly executed: readonly { readonly name: string; readonly direction: 'up' | 'down' }[]
  /** Every migration, as it stands afterwards. */
  readonly migrations: readonly MigrationStatus[]
  /** What the migrations knocked off and the run put back, as `check` would have reported it. */
  readonly restored: readonly Drift[]
  /** The differences that the run left as they are, such as drift from before it. */
  readonly drift: readonly Drift[]
  /** Those two lists as text, and whatever else the run has to tell. */
  readonly warnings: readonly string[]
  /** For `status`: whether the registry has changes that no migration makes. */
  readonly registryAhead?: boolean
}

const METHODS = {
  latest: 'migrateToLatest',
  up: 'migrateUp',
  down: 'migrateDown',
  status: undefined,
} as const

/** The Migrator's own list leaves out what has no file. */
async function readExecuted<DB>(db: Kysely<DB>, options: MigratorOptions): Promise<Map<string, Date>> {
  const rows = (await (await HistoryTable.named(db, options))?.read(db)) ?? []
  return new Map(rows.map((row) => [row.name, new Date(row.timestamp)]))
}

/** Going down is the way out of a bad merge or an unwanted change, so it asks nothing of the lock. */
async function historyFor(action: string, folder: string, registry: CompiledRegistry): Promise<KnownHistory> {
  try {
    const history = await readHistory(folder, registry)
    if (history.pending && action !== 'status' && action !== 'down') refusePending(folder, history)
    return { ...history, registry }
  } catch (error) {
    if (action !== 'down') throw error
    return { files: await readPolicyMigrations(folder), registry, state: undefined, pending: true }
  }
}

function adviceFor(code: string | undefined, isPolicyMigration: boolean): string {
  if (code === '55P03' || code === '40P01')
    return ' It gave way to other transactions until its time was up. Try again when they have ended, or give it a longer `lockTimeout`.'
  if (!isPolicyMigration || code !== '42P01') return ''
  return ' The table migration that creates it has to sort before this one. If the registry misspells it, mend that, delete this file, restore the lock from before it, and generate again.'
}

const OUT_OF_ORDER =
  ' `migrate status` lists the history: restore a missing file, or rename a new one to sort after all that have run.'

function stepsOf({ error, results = [] }: ResultSet, files: History['files']): MigrateResult['executed'] {
  if (error instanceof RlsError) throw error
  if (error) {
    const name = results.find(({ status }) => status === 'Error')?.migrationName
    const { code, message = String(error) } = error as { code?: string; message?: string }
    const advice = message.startsWith('corrupted migrations')
      ? OUT_OF_ORDER
      : adviceFor(code, name !== undefined && files.has(name))
    const what = name ? `Migration ${name} failed` : 'Could not migrate'
    throw new RlsError('RLS_MIGRATION_FAILED', `${what}: ${message.replace(/\.$/, '')}.${advice}`, {
      cause: error,
    })
  }
  const skipped = results.find(({ status }) => status === 'NotExecuted')
  if (skipped) {
    const message = `Migration ${skipped.migrationName} exports no \`down\`, so it cannot be undone. Add one.`
    throw new RlsError('RLS_MIGRATION_INVALID', message)
  }
  return results.map((step) => ({
    name: step.migrationName,
    direction: step.direction === 'Up' ? 'up' : 'down',
  }))
}

export async function runMigrations<DB>(
  options: MigrateOptions<DB>,
  entries: Entries,
): Promise<MigrateResult> {
  const { db, action = 'latest', migrator = {} } = options
  const refuse = refuseArgument('migrate')
  checkKeys(
    options,
    ['db', 'rls', 'folder', 'action', 'provider', 'lockTimeout', 'migrator', 'onWarning'],
    refuse,
  )
  checkLockTimeout(options.lockTimeout, refuse)
  checkOnWarning(options.onWarning, refuse)
  if (typeof db?.withoutPlugins !== 'function') refuse('`db` must be a Kysely')
  if (!Object.hasOwn(METHODS, action)) refuse('`action` must be latest, up, down or status')

  const folder = resolveFolder(options.folder)
  const registry = registryOf(options.rls).compiled()
  const history = await historyFor(action, folder, registry)
  const { files } = history
  const report = new RunReport(options.onWarning)
  const call = action === 'status' ? undefined : { action, migrator }
  const known = await assembleMigrations(options, { history, report, call }, entries)

  const method = METHODS[action]
  const { Migrator } = await loadMigrationModule()
  const provider = { getMigrations: async () => known }
  // The names that a baseline replaces are only recorded, and count as no step.
  const replaced = new Set(baselineOf(files)?.replaces)
  let executed: MigrateResult['executed'] = []
  while (method) {
    const steps = stepsOf(await new Migrator({ ...migrator, db, provider })[method](), files)
    executed = steps.filter(({ name }) => !replaced.has(name))
    if (executed.length > 0 || steps.length === 0) break
  }

  const applied = await readExecuted(db, migrator)
  if (call && executed.length === 0) {
    const check = new ResultCheck(history, report.warn)
    // With nothing to apply, a table that another session holds is no reason to fail.
    const drift = await check
      .expect(db as Kysely<unknown>, new Set(applied.keys()))
      .catch((error: unknown) => {
        if (!isContention(error)) throw error
        return []
      })
    report.differs(drift)
  }
  const names = [...new Set([...Object.keys(known), ...applied.keys()])].filter((name) => !replaced.has(name))
  const migrations = names.sort(compareText).map(
    (name): MigrationStatus => ({
      name,
      kind: files.has(name) ? 'policy' : 'table',
      status: Object.hasOwn(known, name) ? (applied.has(name) ? 'applied' : 'pending') : 'missing',
      ...(applied.has(name) && { executedAt: applied.get(name) }),
    }),
  )
  const { restored, drift, warnings } = report
  return {
    executed,
    migrations,
    restored,
    drift,
    warnings,
    ...(action === 'status' && { registryAhead: history.pending }),
  }
}
