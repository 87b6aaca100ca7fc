import { rm } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { checkFlag, checkKeys, refuseArgument } from '../../base/invalid-argument.js'
import { writeAtomically } from '../../base/write-atomically.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import { compareText } from '../../policy/security-state.js'
import { baselineOf, renderBaseline } from '../files/baseline-file.js'
import { LOCK_FILE, renderLock } from '../files/lock-file.js'
import { POLICY_SUFFIX } from '../files/migration-file.js'
import { listFolder, resolveFolder } from '../files/migration-folder.js'
import { asOneWriter } from '../files/one-writer.js'
import { readHistory } from '../files/read-history.js'
import type { Entries } from '../files/source-importer.js'
import { loadTableMigrations, SOURCE } from '../files/table-migrations.js'
import type { TableMigrationProvider } from '../migration-types.js'
import { DUMP_COMMAND, type Dump, readDump } from './read-dump.js'

export interface SquashOptions {
  readonly rls: AnyRls
  readonly folder: string | URL
  /** The source of the table migrations, if they are not in `folder`. */
  readonly provider?: TableMigrationProvider
  /**
   * The path of a `pg_dump --inserts` of a new database that has run the whole history. It is needed unless
   * the history is only generated policy migrations.
   */
  readonly dump?: string
  /** Gives the baseline, and changes no file. */
  readonly dryRun?: boolean
}

export interface SquashResult {
  /** The baseline's name, which is that of the last migration, its file and that file's text. */
  readonly name: string
  readonly path: string
  readonly sql: string
  /** Every migration that it stands for. */
  readonly replaced: readonly string[]
  /** The paths of the files that are no longer needed. They are gone, unless this was a dry run. */
  readonly removed: readonly string[]
  /** How many rows the baseline inserts. */
  readonly rows: number
}

const refuse = refuseArgument('squash')

/** A dump from another point of the history would give new databases other tables than the old ones have. */
function refuseOtherHistory({ applied }: Dump, names: readonly string[]): void {
  const [ran, known] = [new Set(applied), new Set(names)]
  const [lacking, unknown] = [names.find((name) => !ran.has(name)), applied.find((name) => !known.has(name))]
  const again = `Run the whole history on a new database, and dump that with \`${DUMP_COMMAND}\`, rows included`
  if (lacking) refuse(`the dump does not show that ${lacking} has run. ${again}`)
  if (unknown) refuse(`the dumped database has run ${unknown}, which is not in this history. ${again}`)
}

export async function squashHistory(options: SquashOptions, entries: Entries): Promise<SquashResult> {
  checkKeys(options, ['rls', 'folder', 'provider', 'dump', 'dryRun'], refuse)
  checkFlag('dryRun', options.dryRun, refuse)
  if (options.dump !== undefined && typeof options.dump !== 'string') refuse('`dump` must be a path')
  const registry = registryOf(options.rls).compiled()
  const folder = resolveFolder(options.folder)
  const tables = await loadTableMigrations(folder, options.provider, entries)
  const dump = options.dump === undefined ? undefined : await readDump(resolve(options.dump))

  const squash = async (): Promise<SquashResult> => {
    const { files, state } = await readHistory(folder, registry)
    const earlier = baselineOf(files)
    const replaced = [...new Set([...(earlier?.replaces ?? []), ...files.keys(), ...tables.keys()])]
    const name = replaced.sort(compareText).at(-1) ?? refuse(`there are no migrations in ${folder}`)
    const [written] = [
      ...tables.keys(),
      ...[...files]
        .filter(([, file]) => !file.states || file.baseline?.dump.includes(';'))
        .map(([key]) => key),
    ]
    if (dump) refuseOtherHistory(dump, replaced)
    else if (written) {
      refuse(
        `only a dump can tell what ${written} does. Run the whole history on a new database, dump that with \`${DUMP_COMMAND}\`, and give the file as \`dump\` or --dump`,
      )
    }

    const path = join(folder, name + POLICY_SUFFIX)
    const sql = renderBaseline(state, replaced.slice(0, -1), dump?.statements ?? [])
    const stem = (file: string): string =>
      file.endsWith(POLICY_SUFFIX) ? file.slice(0, -POLICY_SUFFIX.length) : file.replace(SOURCE, '')
    const removed = (await listFolder(folder))
      .filter((file) => stem(file) !== file && replaced.includes(stem(file)))
      .map((file) => join(folder, file))
      .filter((file) => file !== path)
    if (!options.dryRun) {
      // From here on the replaced files are ignored, so it does no harm to be stopped before they are gone.
      await writeAtomically(path, sql)
      await writeAtomically(join(folder, LOCK_FILE), renderLock({ migration: name, state }))
      for (const file of removed) await rm(file)
    }
    return { name, path, sql, replaced, removed, rows: dump?.rows ?? 0 }
  }
  return options.dryRun ? squash() : asOneWriter(folder, squash)
}
