import { statSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { RlsError } from '../../context/rls-error.js'
import { checkKeys } from '../../policy/option-checks.js'
import { isRls, registryOf } from '../../policy/registry.js'
import type { RlsConfig } from './define-config.js'
import { configIn, findConfig } from './find-config.js'
import { importSource } from './import-source.js'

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

const KEYS: readonly (keyof RlsConfig)[] = ['rls', 'folder', 'audit']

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

/** Runs a config file and checks it. Throws `RLS_CONFIG_INVALID` with every problem, the registry's too. */
export async function loadConfig(options: LoadConfigOptions = {}): Promise<LoadedConfig> {
  const file = locate(options)
  const exports = await importSource(file).catch((error: unknown) => {
    const reason = error instanceof Error ? error.message.replace(/\nRequire stack:.*/s, '') : String(error)
    throw invalid(`Could not load ${file}: ${reason.replace(/\s+/g, ' ').trim()}`, error)
  })
  const config = await exports?.default
  if (typeof config !== 'object' || config === null || isRls(config) || Object.keys(config).length === 0) {
    throw invalid(`${file} must end with \`export default { rls, folder }\`.`)
  }

  const { rls, folder, audit } = config as RlsConfig
  const problems: string[] = []
  checkKeys(config, KEYS, (problem) => problems.push(problem))
  const absolute = readFolder(folder, file, problems)
  if (!isRls(rls)) problems.push('`rls` must be the registry that createRls() returned')
  else {
    try {
      registryOf(rls).compiled()
    } catch (error) {
      if (problems.length === 0) throw error
      problems.push(...(error as Error).message.split('\n- ').slice(1))
    }
  }
  if (problems.length === 1) throw invalid(`${file}: ${problems[0]}.`)
  if (problems.length > 1)
    throw invalid(`${file} has ${problems.length} problems:\n- ${problems.join('\n- ')}`)
  return { file, rls, folder: absolute, audit }
}
