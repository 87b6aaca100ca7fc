import type { Kysely } from 'kysely'
import { quoteRelation } from '../../base/sql-text.js'
import { DEFAULT_LOCK_TIMEOUT } from '../../ddl/lock-timeout.js'
import { oidArraySql } from '../../ddl/statement-sql.js'
import type { RelationName } from '../../policy/security-state.js'
import { type MigrationFile, readScript } from '../files/migration-file.js'
import type { Migration } from '../migration-types.js'
import { runDeferredChecks } from './deferred-checks.js'
import { explainPolicyFailure } from './explain-failure.js'
import { withLocalSetting } from './local-settings.js'
import { inTransaction, runEach, runSql } from './run-sql.js'
import { applyUndo, planUndo } from './undo/plan-undo.js'
import { readFacts } from './undo/read-facts.js'
import { type StatementShape, statementShape } from './undo/statement-shape.js'
import { UndoStore } from './undo/undo-store.js'

function relationsOf(statements: readonly StatementShape[]): RelationName[] {
  const named = statements.flatMap(({ relation }) => relation ?? [])
  return [...new Map(named.map((relation) => [quoteRelation(relation), relation])).values()]
}

/** Runs a `.rls.sql` file in one transaction, even where the Migrator has opened none. */
export function policyMigration(
  name: string,
  file: MigrationFile,
  lockTimeout: number | undefined,
): Required<Migration> {
  const run = async (db: Kysely<unknown>, direction: 'up' | 'down'): Promise<void> => {
    const scripts = { up: readScript(file, 'up'), down: readScript(file, 'down') }
    const down = scripts.down.statements.map(statementShape)
    const relations = relationsOf([...scripts.up.statements.map(statementShape), ...down])
    const ownTimeout = lockTimeout === undefined ? scripts[direction].lockTimeout : undefined

    const steps = async (trx: Kysely<unknown>): Promise<void> => {
      if (ownTimeout) await runSql(trx, ownTimeout)
      await runDeferredChecks(trx, oidArraySql(relations, ''))
      const store = new UndoStore(trx, name, relations)
      if (direction === 'down') return runEach(trx, applyUndo(down, await store.take()))
      const before = await readFacts(trx, relations)
      await runEach(trx, scripts.up.statements)
      await store.save(planUndo(down, before, await readFacts(trx, relations)))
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
