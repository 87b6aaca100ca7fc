import { checkFlag, checkKeys, refuseArgument } from '../../base/invalid-argument.js'
import { printable } from '../../base/portable-sql.js'
import { RlsError } from '../../base/rls-error.js'
import { describeChanges } from '../../ddl/describe-changes.js'
import { diffStates } from '../../ddl/diff-states.js'
import { checkLockTimeout } from '../../ddl/lock-timeout.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import { LOCK_FILE } from '../files/lock-file.js'
import { resolveFolder } from '../files/migration-folder.js'
import { type History, readHistory } from '../files/read-history.js'
import type { Entries } from '../files/source-importer.js'
import { loadTableMigrations } from '../files/table-migrations.js'
import type { Migration, TableMigrationProvider } from '../migration-types.js'
import { generateMigration } from '../plan/generate.js'
import { guardTableMigration } from './guard-table-migration.js'
import { policyMigration } from './policy-migration.js'

export interface RlsMigrationProviderOptions {
  readonly rls: AnyRls
  /** Holds the policy migrations, their lock and, unless `provider` is given, the table migrations. */
  readonly folder: string | URL
  /** Another source of table migrations. */
  readonly provider?: TableMigrationProvider
  /** Writes the next policy migration when the registry has changed. For development. */
  readonly generate?: boolean
  /** How many milliseconds a policy migration waits for each table. Default: what its file says, 3000. */
  readonly lockTimeout?: number
}

export function refusePending(folder: string, history: History): never {
  const objects = [
    ...new Set(describeChanges(diffStates(history.state, history.wanted)).map(({ object }) => object)),
  ]
  const listed =
    objects.slice(0, 5).join(', ') + (objects.length > 5 ? ` and ${objects.length - 5} more` : '')
  const shipping =
    history.files.size > 0 ? '' : ` If it was done, ship the .rls.sql files and ${LOCK_FILE} in that folder.`
  throw new RlsError(
    'RLS_MIGRATION_PENDING',
    `The registry has changes that no migration in ${folder} makes: ${printable(listed)}. Run \`kysely-rls generate\` and commit the files, or give RlsMigrationProvider \`generate: true\` in development.${shipping}`,
  )
}

/** Table and policy migrations as one history, by name. */
export async function assembleMigrations(
  { rls, folder, provider, lockTimeout }: RlsMigrationProviderOptions,
  files: History['files'],
  entries: Entries,
): Promise<Record<string, Migration>> {
  const { state } = registryOf(rls).compiled()
  const migrations = new Map<string, Migration>()
  for (const [name, migration] of await loadTableMigrations(resolveFolder(folder), provider, entries)) {
    migrations.set(name, guardTableMigration(name, migration, state))
  }
  for (const [name, file] of files) {
    if (migrations.has(name)) {
      const message = `${file.path} has the name of a table migration. Rename whichever has not run anywhere.`
      throw new RlsError('RLS_MIGRATION_INVALID', message)
    }
    migrations.set(name, policyMigration(name, file, lockTimeout))
  }
  return Object.fromEntries([...migrations].sort(([a], [b]) => (a < b ? -1 : 1)))
}

export function readProviderOptions(options: RlsMigrationProviderOptions): RlsMigrationProviderOptions {
  const refuse = refuseArgument('RlsMigrationProvider')
  if (typeof options !== 'object' || options === null) refuse('pass { rls, folder }')
  checkKeys(options, ['rls', 'folder', 'provider', 'generate', 'lockTimeout'], refuse)
  checkFlag('generate', options.generate, refuse)
  checkLockTimeout(options.lockTimeout, refuse)
  registryOf(options.rls)
  return { ...options, folder: resolveFolder(options.folder) }
}

export async function provideMigrations(
  options: RlsMigrationProviderOptions,
  entries: Entries,
): Promise<Record<string, Migration>> {
  const { rls, provider } = options
  const folder = resolveFolder(options.folder)
  const registry = registryOf(rls).compiled()
  if (options.generate) await generateMigration({ rls, folder, provider }, entries)
  const history = await readHistory(folder, registry)
  if (history.pending) refusePending(folder, history)
  return assembleMigrations(options, history.files, entries)
}
