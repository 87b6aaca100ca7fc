import type { KyselyPlugin } from 'kysely'
import type { MigrateOptions } from '../migration/run/migrate.js'
import type { AnyRls } from '../policy/registry.js'
import type { AuditConfig } from './audit-config.js'
import type { VerifyConfig } from './verify-config.js'

/** The default export of `rls.config.ts`. */
export interface RlsConfig extends Pick<MigrateOptions<unknown>, 'provider' | 'lockTimeout' | 'migrator'> {
  /** The registry that `createRls` returned. */
  readonly rls: AnyRls
  /** Where the migrations and `rls.lock.json` are, relative to the config file. */
  readonly folder: string | URL
  /** The plugins that `kysely-rls migrate` runs table migrations with: those of your own Migrator, or `[]`. */
  readonly plugins?: readonly KyselyPlugin[]
  readonly audit?: AuditConfig
  readonly verify?: VerifyConfig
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
