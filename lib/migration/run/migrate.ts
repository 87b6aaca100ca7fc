import type { Kysely } from 'kysely'
import { checkKeys, refuseArgument } from '../../base/invalid-argument.js'
import { RlsError } from '../../base/rls-error.js'
import { quoteIdentifier } from '../../base/sql-text.js'
import { checkLockTimeout } from '../../ddl/lock-timeout.js'
import { registryOf } from '../../policy/registry.js'
import { compareText } from '../../policy/security-state.js'
import { readPolicyMigrations, resolveFolder } from '../files/migration-folder.js'
import { type History, readHistory } from '../files/read-history.js'
import type { Entries } from '../files/source-importer.js'
import { loadMigrationModule, type MigratorOptions, type ResultSet } from './load-migrator.js'
import { assembleMigrations, type RlsMigrationProviderOptions, refusePending } from './provider.js'
import { runSql } from './run-sql.js'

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
  const { migrationTableSchema: schema, migrationTableName: name = 'kysely_migration' } = options
  const table = (schema ? [schema, name] : [name]).map(quoteIdentifier).join('.')
  const exists = await runSql(db, 'select 1 where to_regclass($1) is not null', [table])
  if (exists.length === 0) return new Map()
  const rows = await runSql<{ name: string; timestamp: string }, DB>(
    db,
    `select name, "timestamp" from ${table}`,
  )
  return new Map(rows.map((row) => [row.name, new Date(row.timestamp)]))
}

function adviceFor(code: string | undefined, isPolicyMigration: boolean): string {
  if (code === '55P03')
    return ' Another transaction holds a table that it needs: try again when that one has ended.'
  if (!isPolicyMigration || (code !== '42P01' && code !== '42703')) return ''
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
  checkKeys(options, ['db', 'rls', 'folder', 'action', 'provider', 'lockTimeout', 'migrator'], refuse)
  checkLockTimeout(options.lockTimeout, refuse)
  if (typeof db?.withoutPlugins !== 'function') refuse('`db` must be a Kysely')
  if (!Object.hasOwn(METHODS, action)) refuse('`action` must be latest, up, down or status')

  const folder = resolveFolder(options.folder)
  const registry = registryOf(options.rls).compiled()
  // Going down is the way out of a bad merge or an unwanted change, so it asks nothing of the lock.
  const history = action === 'down' ? undefined : await readHistory(folder, registry)
  if (history?.pending && action !== 'status') refusePending(folder, history)
  const files = history?.files ?? (await readPolicyMigrations(folder))
  const known = await assembleMigrations(options, files, entries)

  const method = METHODS[action]
  const { Migrator } = await loadMigrationModule()
  const provider = { getMigrations: async () => known }
  const executed = method ? stepsOf(await new Migrator({ ...migrator, db, provider })[method](), files) : []

  const applied = await readExecuted(db, migrator)
  const migrations = [...new Set([...Object.keys(known), ...applied.keys()])].sort(compareText).map(
    (name): MigrationStatus => ({
      name,
      kind: files.has(name) ? 'policy' : 'table',
      status: Object.hasOwn(known, name) ? (applied.has(name) ? 'applied' : 'pending') : 'missing',
      ...(applied.has(name) && { executedAt: applied.get(name) }),
    }),
  )
  return { executed, migrations, ...(action === 'status' && { registryAhead: history?.pending }) }
}
