import type { Kysely } from 'kysely'
import { DEFAULT_LOCK_TIMEOUT } from '../../ddl/lock-timeout.js'
import { oidArraySql } from '../../ddl/statement-sql.js'
import { type MigrationFile, readScript } from '../files/migration-file.js'
import { relationsNamed } from '../files/named-relations.js'
import type { Migration } from '../migration-types.js'
import { runDeferredChecks } from './deferred-checks.js'
import { explainPolicyFailure } from './explain-failure.js'
import { withLocalSetting } from './local-settings.js'
import { inTransaction, runSql } from './run-sql.js'
import { runScript } from './script/run-script.js'

/** Runs a `.rls.sql` file in one transaction, even where the Migrator has opened none. */
export function policyMigration(
  name: string,
  file: MigrationFile,
  lockTimeout: number | undefined,
): Required<Migration> {
  const run = async (db: Kysely<unknown>, direction: 'up' | 'down'): Promise<void> => {
    const relations = relationsNamed(file)
    const ownTimeout = lockTimeout === undefined ? readScript(file, direction).lockTimeout : undefined

    const steps = async (trx: Kysely<unknown>): Promise<void> => {
      if (ownTimeout) await runSql(trx, ownTimeout)
      await runDeferredChecks(trx, oidArraySql(relations, ''))
      await runScript(trx, {
        name,
        file,
        direction,
        warn: (message) => process.emitWarning(message, 'RlsWarning'),
      })
    }
    try {
      await inTransaction(db, (trx) =>
        withLocalSetting(trx, 'lock_timeout', lockTimeout ?? DEFAULT_LOCK_TIMEOUT, () => steps(trx)),
      )
    } catch (error) {
      throw explainPolicyFailure(name, error)
    }
  }
  return { up: (db) => run(db, 'up'), down: (db) => run(db, 'down') }
}
