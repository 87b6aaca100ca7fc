import type { Kysely } from 'kysely'
import { checkFlag, checkKeys, refuseArgument } from '../../base/invalid-argument.js'
import { printable } from '../../base/portable-sql.js'
import { RlsError } from '../../base/rls-error.js'
import { describeChanges } from '../../ddl/describe-changes.js'
import { diffStates } from '../../ddl/diff-states.js'
import { checkLockTimeout } from '../../ddl/lock-timeout.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import { compareText } from '../../policy/security-state.js'
import { baselineOf } from '../files/baseline-file.js'
import { LOCK_FILE } from '../files/lock-file.js'
import { resolveFolder } from '../files/migration-folder.js'
import { type History, readHistory } from '../files/read-history.js'
import type { Entries } from '../files/source-importer.js'
import { loadTableMigrations } from '../files/table-migrations.js'
import type { Migration, TableMigrationProvider } from '../migration-types.js'
import { generateMigration } from '../plan/generate.js'
import { BaselineSteps } from './baseline-steps.js'
import { MigrationRun, type RunPlan, type Step } from './migration-run.js'
import { policyStep } from './policy-step.js'
import { RunReport } from './run-report.js'
import { tableStep } from './table-step.js'

export interface RlsMigrationProviderOptions {
  readonly rls: AnyRls
  /** Holds the policy migrations, their lock and, unless `provider` is given, the table migrations. */
  readonly folder: string | URL
  /** Another source of table migrations. */
  readonly provider?: TableMigrationProvider
  /** Writes the next policy migration when the registry has changed. For development. */
  readonly generate?: boolean
  /** How many milliseconds a migration keeps trying for its locks. 0 waits for ever. Default: 30,000. */
  readonly lockTimeout?: number
  /** Told what a run puts back, and of drift that it leaves. A provider's default is `console.warn`. */
  readonly onWarning?: (message: string) => void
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

/** On a new database it would run before the baseline has made any table. */
function refuseBeforeBaseline(names: Iterable<string>, files: History['files']): void {
  const baseline = baselineOf(files)
  const replaced = new Set(baseline?.replaces)
  const early = baseline && [...names].find((name) => name < baseline.name && !replaced.has(name))
  if (!early) return
  const message = `Migration ${early} sorts before the baseline ${baseline.name}, which does not replace it. Rename it to sort after the baseline.`
  throw new RlsError('RLS_MIGRATION_INVALID', message)
}

/** Table and policy migrations as one history, by name. */
export async function assembleMigrations(
  { folder, provider, lockTimeout }: RlsMigrationProviderOptions,
  plan: Omit<RunPlan, 'names'>,
  entries: Entries,
): Promise<Record<string, Migration>> {
  // A Migrator gives all the steps of one run the same Kysely, and no other run gets it.
  const runs = new WeakMap<Kysely<unknown>, MigrationRun>()
  const taking =
    (step: () => Step) =>
    async (db: Kysely<unknown>): Promise<void> => {
      const run =
        runs.get(db) ?? new MigrationRun(db, { ...plan, names: [...migrations.keys()].sort(compareText) })
      runs.set(db, run)
      await run.take(step())
    }
  const migrations = new Map<string, Migration>()
  for (const [name, migration] of await loadTableMigrations(resolveFolder(folder), provider, entries)) {
    migrations.set(name, {
      ...migration,
      up: taking(() => tableStep(name, migration, 'up', lockTimeout)),
      ...(migration.down && { down: taking(() => tableStep(name, migration, 'down', lockTimeout)) }),
    })
  }
  for (const [name, file] of plan.history.files) {
    if (file.baseline) {
      const steps = new BaselineSteps(name, file, file.baseline, lockTimeout)
      for (const one of steps.names)
        migrations.set(one, { up: taking(() => steps.up(one)), down: async () => steps.refuseDown() })
      continue
    }
    if (migrations.has(name)) {
      const message = `${file.path} has the name of a table migration. Rename whichever has not run anywhere.`
      throw new RlsError('RLS_MIGRATION_INVALID', message)
    }
    migrations.set(name, {
      up: taking(() => policyStep(name, file, 'up', lockTimeout, plan.report.warn)),
      down: taking(() => policyStep(name, file, 'down', lockTimeout, plan.report.warn)),
    })
  }
  refuseBeforeBaseline(migrations.keys(), plan.history.files)
  return Object.fromEntries([...migrations].sort(([a], [b]) => compareText(a, b)))
}

export function checkOnWarning(value: unknown, refuse: (problem: string) => void): void {
  if (value !== undefined && typeof value !== 'function') refuse('`onWarning` must be a function')
}

function warnOnConsole(message: string): void {
  console.warn(`kysely-rls: ${message}`)
}

export function readProviderOptions(options: RlsMigrationProviderOptions): RlsMigrationProviderOptions {
  const refuse = refuseArgument('RlsMigrationProvider')
  if (typeof options !== 'object' || options === null) refuse('pass { rls, folder }')
  checkKeys(options, ['rls', 'folder', 'provider', 'generate', 'lockTimeout', 'onWarning'], refuse)
  checkFlag('generate', options.generate, refuse)
  checkLockTimeout(options.lockTimeout, refuse)
  checkOnWarning(options.onWarning, refuse)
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
  const report = new RunReport(options.onWarning ?? warnOnConsole)
  return assembleMigrations(options, { history: { ...history, registry }, report }, entries)
}
