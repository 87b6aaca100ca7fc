import type { Kysely } from 'kysely'
import type { TableState } from '../policy/security-state.js'
import { explainTableFailure } from './explain-failure.js'
import { withLocalSetting } from './local-settings.js'
import type { Migration } from './migration-types.js'
import { grantingNewSequences } from './new-sequences.js'
import { withUnfilteredKysely } from './unfiltered-kysely.js'

/**
 * Under FORCE an owner's backfill changes no rows, and a new foreign key is taken for valid unchecked.
 * With `row_security` off, both fail instead.
 */
export function guardTableMigration(
  name: string,
  migration: Migration,
  tables: readonly TableState[],
): Migration {
  const guarded = (direction: 'up' | 'down') => async (db: Kysely<unknown>) => {
    const run = async (on: Kysely<unknown>): Promise<void> => migration[direction]?.(on)
    try {
      await grantingNewSequences(db, tables, () =>
        db.isTransaction
          ? withLocalSetting(db, 'row_security', 'off', () => run(db))
          : withUnfilteredKysely(db, run),
      )
    } catch (error) {
      throw explainTableFailure(name, error)
    }
  }
  return { ...migration, up: guarded('up'), ...(migration.down && { down: guarded('down') }) }
}
