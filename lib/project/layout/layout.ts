import { findMigrations, isCtlConfig, type Migrations } from './find-migrations.js'
import { type DatabaseType, findTypes } from './find-types.js'
import { codeOf, readSources } from './read-sources.js'

export interface CamelCase {
  readonly file: string
  /** The plugin's options that are on. */
  readonly options: Readonly<Record<string, true>>
  /** Whether the Kysely that runs the migrations has it too. */
  readonly inMigrations: boolean
}

/** What a project already has, as far as the text of its files tells. */
export interface Layout {
  readonly migrations: Migrations
  readonly types: DatabaseType | undefined
  readonly camelCase: CamelCase | undefined
}

const PLUGIN = /\bnew CamelCasePlugin\(([^)]*)\)/
const NAMING_OPTIONS = /\b(upperCase|underscoreBeforeDigits|underscoreBetweenUppercaseLetters)\s*:\s*true\b/g

export async function findLayout(root: string): Promise<Layout> {
  const sources = await readSources(root)
  const migrations = findMigrations(sources, root)
  const types = await findTypes(sources, root)
  const user = sources.find((source) => PLUGIN.test(codeOf(source)))
  if (!user) return { migrations, types, camelCase: undefined }

  const given = PLUGIN.exec(codeOf(user))?.[1] ?? ''
  const options = Object.fromEntries(
    [...given.matchAll(NAMING_OPTIONS)].map(([, name]) => [name, true as const]),
  )
  const { runner } = migrations
  const code = runner ? codeOf(runner) : ''
  // A runner that makes no Kysely of its own uses the app's.
  const hasOwn = runner && (isCtlConfig(runner) ? /\bdialect\b/ : /\bnew Kysely\b/).test(code)
  const inMigrations = !hasOwn || /\bplugins\b/.test(code)
  return { migrations, types, camelCase: { file: user.path, options, inMigrations } }
}
