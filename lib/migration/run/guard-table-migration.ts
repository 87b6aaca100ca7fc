import type { Kysely } from 'kysely'
import type { SecurityState } from '../../policy/security-state.js'
import type { Migration } from '../migration-types.js'
import { explainTableFailure } from './explain-failure.js'
import { keepingBoundaries, keepingInvokerViews } from './keep-protection.js'
import { withLocalSetting } from './local-settings.js'
import { grantingNewSequences } from './new-sequences.js'
import { withUnfilteredKysely } from './unfiltered-kysely.js'

/**
 * Under FORCE the owner sees no rows, so a backfill changes nothing and a new foreign key checks nothing.
 * With `row_security` off, both fail instead.
 */
export function guardTableMigration(
  name: string,
  migration: Migration,
  { tables, views }: SecurityState,
): Migration {
  const guarded = (direction: 'up' | 'down') => async (db: Kysely<unknown>) => {
    const run = async (on: Kysely<unknown>): Promise<void> => migration[direction]?.(on)
    const unfiltered = (): Promise<void> =>
      db.isTransaction
        ? withLocalSetting(db, 'row_security', 'off', () => run(db))
        : withUnfilteredKysely(db, run)
    try {
      await grantingNewSequences(db, tables, () =>
        keepingBoundaries(db, name, () => keepingInvokerViews(db, views, unfiltered)),
      )
    } catch (error) {
      throw explainTableFailure(name, error)
    }
  }
  return { ...migration, up: guarded('up'), ...(migration.down && { down: guarded('down') }) }
}
