import type { AnyRls } from '../../policy/registry.js'

/** The default export of `rls.config.ts`. */
export interface RlsConfig {
  /** The registry that `createRls` returned. */
  readonly rls: AnyRls
  /** Where the migrations and `rls.lock.json` are, relative to the config file. */
  readonly folder: string | URL
  /** Settings for `audit`, which checks them itself. */
  readonly audit?: unknown
}

/**
 * Gives a config its types.
 *
 * ```ts
 * export default defineConfig({ rls, folder: 'migrations' })
 * ```
 */
export function defineConfig(config: RlsConfig): RlsConfig {
  return config
}
