import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { invalidArgument } from '../../base/invalid-argument.js'
import { RlsError } from '../../base/rls-error.js'
import type { Migration, TableMigrationProvider } from '../migration-types.js'
import { listFolder } from './migration-folder.js'
import { STAMPED } from './next-name.js'
import { type Entries, type ImportSource, sourceImporter } from './source-importer.js'

export const SOURCE: RegExp = /(?<!\.d)\.[cm]?[jt]s$/

function asMigration(value: unknown): Migration | undefined {
  return typeof (value as Migration | undefined)?.up === 'function' ? (value as Migration) : undefined
}

/** As in Kysely's own provider, a file that exports no `up` is not a migration. */
async function load(
  folder: string,
  files: readonly string[],
  entries: Entries,
): Promise<Map<string, Migration>> {
  const migrations = new Map<string, Migration>()
  let importSource: ImportSource | undefined
  for (const file of files) {
    const path = join(folder, file)
    try {
      const typed = file.endsWith('ts')
      if (typed) importSource ??= await sourceImporter(path, entries)
      const exported = await (typed && importSource ? importSource(path) : import(pathToFileURL(path).href))
      const migration = asMigration(exported?.default) ?? asMigration(exported)
      if (migration) migrations.set(file.replace(SOURCE, ''), migration)
    } catch (cause) {
      const reason = String((cause as Error)?.message ?? cause).replace(/\s*\n\s*/g, ' ')
      throw new RlsError('RLS_MIGRATION_INVALID', `Cannot load the migration ${path}: ${reason}`, { cause })
    }
  }
  return migrations
}

async function sourceFiles(folder: string): Promise<string[]> {
  return (await listFolder(folder)).filter((file) => SOURCE.test(file))
}

export async function loadTableMigrations(
  folder: string,
  provider: TableMigrationProvider | undefined,
  entries: Entries,
): Promise<Map<string, Migration>> {
  if (!provider) return load(folder, await sourceFiles(folder), entries)
  if (typeof provider.getMigrations !== 'function') {
    throw invalidArgument('`provider` must be a migration provider, with getMigrations().')
  }
  return new Map(Object.entries((await provider.getMigrations()) as Record<string, Migration>))
}

/** A numbered file counts as a migration. Any other, such as `columns.ts`, is run to see if it exports `up`. */
export async function tableMigrationNames(
  folder: string,
  provider: TableMigrationProvider | undefined,
  entries: Entries,
): Promise<string[]> {
  if (provider) return [...(await loadTableMigrations(folder, provider, entries)).keys()]
  const files = await sourceFiles(folder)
  const doubtful = await load(
    folder,
    files.filter((file) => !STAMPED.test(file)),
    entries,
  )
  return [
    ...files.filter((file) => STAMPED.test(file)).map((file) => file.replace(SOURCE, '')),
    ...doubtful.keys(),
  ]
}
