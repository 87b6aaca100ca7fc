import type { Kysely } from 'kysely'
import { sqlState } from '../../../base/sql-state.js'
import type { RelationName } from '../../../policy/security-state.js'
import type { HistoryRow, HistoryTable } from '../history-table.js'
import { runEach, runSql } from '../run-sql.js'
import { isInTheWay, lockedTables, lockTables } from './lock-tables.js'
import { isContention, type Patience } from './patience.js'
import { withShortWaits } from './short-waits.js'

export interface YieldingStep {
  /** The tables that it is known to need for itself alone. */
  readonly tables: readonly RelationName[]
  readonly work: () => Promise<void>
}

/**
 * PostgreSQL allows these only outside every savepoint: using a value that was added to an enum of the same
 * transaction, and SET TRANSACTION.
 */
const REFUSED_IN_A_SAVEPOINT = ['55P04', '25001']

const RUN = 'savepoint kysely_rls_run'
const STEP = 'savepoint kysely_rls_step'

/**
 * Runs the steps of the Migrator's one transaction, and gives way to traffic. A step that cannot have a lock
 * is rolled back and tried again. If a request waits for what an earlier step holds, all of them are.
 */
export class YieldingTransaction {
  readonly #trx: Kysely<unknown>
  readonly #history: HistoryTable | undefined
  readonly #done: YieldingStep[] = []
  readonly #onRedo: () => void
  #began: string | undefined
  #savepoints: boolean
  #committed = false

  /** Without the history table no step could be taken back, so then each has one try. */
  constructor(trx: Kysely<unknown>, history: HistoryTable | undefined, onRedo: () => void) {
    this.#onRedo = onRedo
    this.#trx = trx
    this.#history = history
    this.#savepoints = history !== undefined
  }

  /** Whether a migration has ended the transaction with a `commit` of its own. */
  get committed(): boolean {
    return this.#committed
  }

  async #transactionTime(): Promise<string | undefined> {
    const [now] = await runSql<{ time: string }>(this.#trx, 'select extract(epoch from now())::text as time')
    return now?.time
  }

  /** Whether statements run in no transaction at all, as after a `commit` with no `begin`. */
  async isOver(): Promise<boolean> {
    if (!this.#committed) return false
    const first = await this.#transactionTime()
    return first !== (await this.#transactionTime())
  }

  /** `finish` belongs to the step's try, and is left out when the step is done again for a later one. */
  async run(step: YieldingStep, patience: Patience, finish: () => Promise<void>): Promise<void> {
    const trx = this.#trx
    if (this.#began === undefined) {
      this.#began = await this.#transactionTime()
      if (this.#savepoints) await runSql(trx, RUN)
    }
    let undone: { rows: HistoryRow[]; tables: RelationName[] } | undefined
    for (;;) {
      try {
        if (undone) await this.#redo(undone.rows, undone.tables, patience)
        undone = undefined
        return await this.#attempt(step, patience, finish)
      } catch (error) {
        const refused = REFUSED_IN_A_SAVEPOINT.includes(sqlState((error as Error)?.cause ?? error) ?? '')
        if (!this.#savepoints || !(refused || isContention(error))) throw error
        // The savepoint is gone if the migration has committed, and then the first error says most.
        await runEach(trx, undone ? [] : [`rollback to ${STEP}`, `release ${STEP}`]).catch(() => {
          throw error
        })
        if (!undone && (refused || (await isInTheWay(trx)))) {
          const tables = refused ? [] : [...step.tables, ...(await lockedTables(trx))]
          undone = { rows: (await this.#history?.read(trx)) ?? [], tables }
        }
        if (undone) await runSql(trx, `rollback to ${RUN}`)
        if (refused) {
          await runSql(trx, `release ${RUN}`)
          this.#savepoints = false
        } else if (!(await patience.pause())) throw error
      }
    }
  }

  async #attempt(step: YieldingStep, patience: Patience, finish: () => Promise<void>): Promise<void> {
    if (this.#savepoints) await runSql(this.#trx, STEP)
    await this.#perform(step, patience)
    if ((await this.#transactionTime()) !== this.#began) {
      this.#committed = true
      this.#savepoints = false
    }
    await finish()
    if (this.#savepoints) await runSql(this.#trx, `release ${STEP}`)
    this.#done.push(step)
  }

  async #perform({ tables, work }: YieldingStep, patience: Patience): Promise<void> {
    await lockTables(this.#trx, tables, patience)
    await withShortWaits(this.#trx, patience, work)
  }

  /** The tables that the run turned out to need are taken first this time, and all at once. */
  async #redo(
    rows: readonly HistoryRow[],
    tables: readonly RelationName[],
    patience: Patience,
  ): Promise<void> {
    await lockTables(this.#trx, tables, patience)
    this.#onRedo()
    for (const step of this.#done) await this.#perform(step, patience)
    await this.#history?.restore(this.#trx, rows)
  }
}
