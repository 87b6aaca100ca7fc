import type { KyselyPlugin } from 'kysely'
import { checkKeys, type Report } from '../base/invalid-argument.js'
import { checkLockTimeout } from '../ddl/lock-timeout.js'
import type { MigratorOptions } from '../migration/run/load-migrator.js'
import type { RlsConfig } from './define-config.js'

const MIGRATOR_TYPES: Record<keyof MigratorOptions, 'string' | 'boolean'> = {
  migrationTableName: 'string',
  migrationLockTableName: 'string',
  migrationTableSchema: 'string',
  allowUnorderedMigrations: 'boolean',
  disableTransactions: 'boolean',
}

/** With its history table misspelt, the Migrator would start an empty one and run everything again. */
function checkMigrator(migrator: object, report: Report): void {
  checkKeys(migrator, Object.keys(MIGRATOR_TYPES), (problem) => report(`\`migrator\`: ${problem}`))
  for (const [key, type] of Object.entries(MIGRATOR_TYPES)) {
    const value = (migrator as Record<string, unknown>)[key]
    if (value !== undefined && typeof value !== type) report(`\`migrator.${key}\` must be a ${type}`)
  }
}

export function checkMigrationKeys(
  { provider, lockTimeout, migrator, plugins }: RlsConfig,
  report: Report,
): void {
  checkLockTimeout(lockTimeout, report)
  if (provider !== undefined && typeof provider?.getMigrations !== 'function') {
    report('`provider` must be a Kysely migration provider, with getMigrations()')
  }
  const isPlugin = (plugin: KyselyPlugin | undefined): boolean => typeof plugin?.transformQuery === 'function'
  if (plugins !== undefined && !(Array.isArray(plugins) && plugins.every(isPlugin))) {
    report('`plugins` must be an array of Kysely plugins, such as [new CamelCasePlugin()]')
  }
  if (typeof migrator === 'object' && migrator !== null) checkMigrator(migrator, report)
  else if (migrator !== undefined) report("`migrator` must be an object of Kysely's Migrator options")
}
