import { existsSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { RlsError } from '../base/rls-error.js'

export const CONFIG_NAMES: readonly string[] = ['ts', 'mts', 'cts', 'js', 'mjs', 'cjs'].map(
  (extension) => `rls.config.${extension}`,
)

/** The config in `directory` itself, if it has one. */
export function configIn(directory: string): string | undefined {
  const found = CONFIG_NAMES.filter((name) => existsSync(join(directory, name)))
  if (found.length > 1) {
    throw new RlsError(
      'RLS_CONFIG_INVALID',
      `${directory} holds ${found.join(' and ')}: remove one, or choose with --config.`,
    )
  }
  return found[0] && join(directory, found[0])
}

/**
 * `cwd` and the folders above it, as far as the root of its package or repository. A config is code and a
 * `.env` names a database, and one further up belongs to someone else.
 */
export function projectFolders(cwd: string): string[] {
  const above: string[] = []
  for (let directory = resolve(cwd); ; directory = dirname(directory)) {
    above.push(directory)
    if (['package.json', '.git'].some((name) => existsSync(join(directory, name)))) return above
    if (dirname(directory) === directory) return [resolve(cwd)]
  }
}

/** The nearest config at or above `cwd`. */
export function findConfig(cwd: string): string | undefined {
  for (const directory of projectFolders(cwd)) {
    const found = configIn(directory)
    if (found) return found
  }
  return undefined
}
