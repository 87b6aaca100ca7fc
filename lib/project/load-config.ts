import { statSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { checkKeys, refuseProblems } from '../base/invalid-argument.js'
import { readTextFile } from '../base/read-text-file.js'
import { RlsError } from '../base/rls-error.js'
import { sourceImporter } from '../migration/files/source-importer.js'
import * as migration from '../migration/index.js'
import { isRls, registryOf } from '../policy/registry.js'
import { checkMigrationKeys } from './check-migration-keys.js'
import type { RlsConfig } from './define-config.js'
import { configIn, findConfig } from './find-config.js'

export interface LoadConfigOptions {
  /** The config file, or its folder. Default: the nearest `rls.config.*` in this package. */
  readonly file?: string | undefined
  /** Default: the working directory. */
  readonly cwd?: string | undefined
}

export interface LoadedConfig extends RlsConfig {
  /** Both paths are absolute. */
  readonly file: string
  readonly folder: string
}

const KEYS: readonly (keyof RlsConfig)[] = [
  'rls',
  'folder',
  'provider',
  'lockTimeout',
  'migrator',
  'plugins',
  'audit',
  'verify',
]
const MAX_CONFIG_BYTES = 16 * 1024 * 1024

function invalid(message: string, cause?: unknown): RlsError {
  return new RlsError('RLS_CONFIG_INVALID', message, cause === undefined ? undefined : { cause })
}

function locate({ file, cwd = process.cwd() }: LoadConfigOptions): string {
  const path = resolve(cwd, file ?? '.')
  const stats = statSync(path, { throwIfNoEntry: false })
  if (!stats) throw invalid(`There is no config at ${path}.`)
  const found = file === undefined ? findConfig(cwd) : stats.isDirectory() ? configIn(path) : path
  if (found) return found
  throw invalid(`There is no rls.config.ts in ${path}: run \`kysely-rls init\`, or name one with --config.`)
}

function readFolder(folder: unknown, file: string, problems: string[]): string {
  const given = folder instanceof URL && folder.protocol === 'file:' ? fileURLToPath(folder) : folder
  if (typeof given !== 'string' || given.trim() === '') {
    problems.push("`folder` must be the path of the migrations, such as 'migrations'")
    return ''
  }
  const path = resolve(dirname(file), given)
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory() === false) {
    problems.push(`\`folder\` is ${path}, which is a file`)
  }
  return path
}

async function importDefault(file: string, inspectEntry: object): Promise<unknown> {
  if (!/\.[cm]?[jt]s$/.test(file))
    throw invalid(`${file} is no config: its name must end in .ts, .js or .mjs.`)
  // This refuses a file that is too large, or is no text, before the compiler gets it.
  await readTextFile(file, { code: 'RLS_CONFIG_INVALID', maxBytes: MAX_CONFIG_BYTES })
  try {
    const importSource = await sourceImporter(file, {
      'kysely-rls/migration': migration,
      'kysely-rls/inspect': inspectEntry,
    })
    const exports = await importSource(file)
    // Where there is no default export, jiti offers the module itself as one.
    const isModule = Object.hasOwn(Object(exports), '__esModule')
    return isModule && !Object.hasOwn(exports, 'default') ? undefined : await exports?.default
  } catch (error) {
    const reason = error instanceof Error ? error.message.replace(/\nRequire stack:.*/s, '') : String(error)
    throw invalid(`Could not load ${file}: ${reason.replace(/\s+/g, ' ').trim()}`, error)
  }
}

/** Does the work of `loadConfig`. The config gets `inspectEntry` when it imports `kysely-rls/inspect`. */
export async function readConfig(options: LoadConfigOptions, inspectEntry: object): Promise<LoadedConfig> {
  const file = locate(options)
  const exported = await importDefault(file, inspectEntry)
  if (typeof exported !== 'object' || !exported || isRls(exported) || Object.keys(exported).length === 0) {
    throw invalid(`${file} must end with \`export default { rls, folder }\`.`)
  }

  const config = exported as RlsConfig
  const problems: string[] = []
  const report = (problem: string): void => void problems.push(problem)
  checkKeys(config, KEYS, report)
  checkMigrationKeys(config, report)
  const folder = readFolder(config.folder, file, problems)
  if (!isRls(config.rls)) report('`rls` must be the registry that createRls() returned')
  else {
    try {
      registryOf(config.rls).compiled()
    } catch (error) {
      if (problems.length === 0) throw error
      problems.push(...(error as Error).message.split('\n- ').slice(1))
    }
  }
  refuseProblems('RLS_CONFIG_INVALID', file, problems)
  return { ...config, file, folder }
}
