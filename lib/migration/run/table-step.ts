import type { Kysely } from 'kysely'
import type { Migration } from '../migration-types.js'
import { explainTableFailure } from './explain-failure.js'
import { withLocalSetting } from './local-settings.js'
import type { Step } from './migration-run.js'
import { withUnfilteredKysely } from './unfiltered-kysely.js'

/**
 * Under FORCE the owner sees no rows, so a backfill changes nothing and a new foreign key checks nothing.
 * With `row_security` off, both fail instead.
 */
export function tableStep(
  name: string,
  migration: Migration,
  direction: Step['direction'],
  lockTimeout: number | undefined,
): Step {
  const run = async (db: Kysely<unknown>): Promise<void> => migration[direction]?.(db)
  const work = async (db: Kysely<unknown>): Promise<void> => {
    try {
      await (db.isTransaction
        ? withLocalSetting(db, 'row_security', 'off', () => run(db))
        : withUnfilteredKysely(db, lockTimeout, run))
    } catch (error) {
      throw explainTableFailure(name, error)
    }
  }
  return { name, direction, kind: 'table', tables: [], lockTimeout, work }
}
