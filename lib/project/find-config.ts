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
 * The nearest config at or above `cwd`. The search ends at the root of the package or repository, since a
 * config is code, and one further up belongs to someone else.
 */
export function findConfig(cwd: string): string | undefined {
  const above: string[] = []
  for (let directory = resolve(cwd); ; directory = dirname(directory)) {
    above.push(directory)
    if (['package.json', '.git'].some((name) => existsSync(join(directory, name)))) break
    if (dirname(directory) === directory) return configIn(resolve(cwd))
  }
  for (const directory of above) {
    const found = configIn(directory)
    if (found) return found
  }
  return undefined
}
