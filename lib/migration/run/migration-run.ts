import type { Kysely } from 'kysely'
import { doBlock } from '../../base/portable-sql.js'
import { rolledBack } from '../../base/rolled-back.js'
import { quoteLiteral } from '../../base/sql-text.js'
import type { RelationName } from '../../policy/security-state.js'
import { cancelAtCommit, canRunAtCommit, runAtCommit } from './confirm/at-commit.js'
import { lostError } from './confirm/describe-outcome.js'
import type { KnownHistory } from './confirm/expected-state.js'
import { repairStatements } from './confirm/judge-findings.js'
import { type Outcome, ResultCheck } from './confirm/result-check.js'
import { HistoryTable } from './history-table.js'
import type { MigratorOptions } from './load-migrator.js'
import { lockTables } from './locks/lock-tables.js'
import { LONGEST_WAIT, Patience } from './locks/patience.js'
import { withShortWaits } from './locks/short-waits.js'
import { YieldingTransaction } from './locks/yielding-transaction.js'
import type { RunReport } from './run-report.js'
import { runSql } from './run-sql.js'

/** One migration, in one direction. */
export interface Step {
  readonly name: string
  readonly direction: 'up' | 'down'
  /** A `table` migration is the user's code. A `replaced` one is only a name that a baseline keeps. */
  readonly kind: 'table' | 'policy' | 'replaced'
  /** The tables that it is known to need for itself alone. */
  readonly tables: readonly RelationName[]
  readonly lockTimeout: number | undefined
  readonly work: (db: Kysely<unknown>, run: RunFacts) => Promise<void>
}

export interface RunFacts {
  readonly table: HistoryTable | undefined
  readonly appliedAtStart: ReadonlySet<string>
}

export interface RunPlan {
  readonly history: KnownHistory
  /** Every migration, in order. */
  readonly names: readonly string[]
  readonly report: RunReport
  /** Known to `migrate()`, and not to a provider that another's Migrator calls. */
  readonly call?: { readonly action: 'latest' | 'up' | 'down'; readonly migrator: MigratorOptions }
}

/**
 * The steps that one call of a Migrator takes. They give way to traffic, and the last one confirms the result.
 * Nothing is put back between two table migrations, since the later was written for what the earlier left.
 */
export class MigrationRun {
  readonly #db: Kysely<unknown>
  readonly #plan: RunPlan
  readonly #check: ResultCheck
  readonly #applied = new Set<string>()
  #table: HistoryTable | undefined
  #transaction: YieldingTransaction | undefined
  #started = false
  #appliedAtStart: ReadonlySet<string> = new Set()
  #waitsForCommit = false
  #afterTableStep = false

  constructor(db: Kysely<unknown>, plan: RunPlan) {
    this.#db = db
    this.#plan = plan
    this.#check = new ResultCheck(plan.history, plan.report.warn)
  }

  async take(step: Step): Promise<void> {
    const db = this.#db
    if (!this.#started) await this.#start(step)
    if (this.#waitsForCommit) await cancelAtCommit(db)
    this.#waitsForCommit = false
    if (step.direction === 'up') this.#applied.add(step.name)
    else this.#applied.delete(step.name)

    const patience = new Patience(step.lockTimeout)
    const work = this.#workOf(step)
    if (this.#transaction && !(await this.#transaction.isOver())) {
      const finish = async (): Promise<void> => {
        if (await this.#transaction?.isOver()) return this.#confirmCommitted(step, patience)
        await this.#confirm(db, step, patience)
      }
      return this.#transaction.run({ tables: step.tables, work: () => work(db) }, patience, finish)
    }
    if (step.kind === 'policy') {
      return this.#inOwnTransaction(patience, async (trx) => {
        await lockTables(trx, step.tables, patience)
        await withShortWaits(trx, patience, () => work(trx))
        await this.#confirm(trx, step, patience)
      })
    }
    try {
      await work(db)
    } catch (error) {
      // With no transaction to roll back, what ran before the failure stays, and must leave nothing open.
      this.#check.forgetCatalog()
      await this.#inOwnTransaction(patience, (trx) => this.#check.mend(trx)).catch(() => {})
      throw error
    }
    await this.#confirmCommitted(step, patience)
  }

  /**
   * A policy migration starts from the declared state. Suppose a table was rebuilt in one deploy and leaves the
   * registry in the next. A new database runs both at once, and must end with that table closed too.
   */
  #workOf(step: Step): (db: Kysely<unknown>) => Promise<void> {
    const target = step.kind === 'policy' && this.#afterTableStep ? this.#check.target : undefined
    this.#afterTableStep = step.kind === 'table'
    return async (db) => {
      this.#check.forgetCatalog()
      if (target) this.#plan.report.restores((await this.#check.mend(db, target)).restored)
      await step.work(db, { table: this.#table, appliedAtStart: this.#appliedAtStart })
    }
  }

  async #start({ name, direction, lockTimeout }: Step): Promise<void> {
    const [db, { names, call, report }] = [this.#db, this.#plan]
    this.#started = true
    this.#table = await (call ? HistoryTable.named(db, call.migrator) : HistoryTable.find(db, new Set(names)))
    if (db.isTransaction) {
      this.#transaction = new YieldingTransaction(db, this.#table, () => this.#check.forgetNewRelations())
    }
    const inOrder = names.slice(0, names.indexOf(name) + (direction === 'down' ? 1 : 0))
    for (const done of (await this.#table?.read(db))?.map((row) => row.name) ?? inOrder)
      this.#applied.add(done)
    this.#appliedAtStart = new Set(this.#applied)
    const drift = await new Patience(lockTimeout).retry(() => this.#check.expect(db, this.#applied))
    // A provider may never learn that the run has ended, so it tells of earlier drift now.
    if (!call) report.differs(drift)
  }

  /** The migration that comes next on the way up. */
  #next(): string | undefined {
    return this.#plan.names.find((name) => !this.#applied.has(name))
  }

  #isLast({ direction }: Step): boolean | 'perhaps' {
    const { call } = this.#plan
    if (call) return call.action !== 'latest' || this.#next() === undefined
    return (direction === 'up' ? this.#next() === undefined : this.#applied.size === 0) || 'perhaps'
  }

  /** Whether others see each step's result before the run ends. */
  get #commitsEachStep(): boolean {
    return this.#transaction?.committed ?? true
  }

  /** Outside a transaction a failure must not take back the fixes that did work. */
  async #confirmCommitted(step: Step, patience: Patience): Promise<void> {
    let failure: Error | undefined
    await this.#inOwnTransaction(patience, async (trx) => {
      failure = await this.#settle(trx, step, patience)
    })
    if (failure) throw failure
  }

  async #confirm(trx: Kysely<unknown>, step: Step, patience: Patience): Promise<void> {
    const failure = await this.#settle(trx, step, patience)
    if (failure) throw failure
  }

  async #settle(trx: Kysely<unknown>, step: Step, patience: Patience): Promise<Error | undefined> {
    const { history, report } = this.#plan
    const last = this.#isLast(step)
    if (step.kind === 'replaced') return undefined
    this.#check.forgetCatalog()
    // A database that this run builds from nothing has no traffic to see a step on the way.
    const unseen = last === false && (!this.#commitsEachStep || this.#appliedAtStart.size === 0)
    if (step.kind === 'policy' && !(unseen && history.files.has(this.#next() ?? ''))) {
      await this.#check.expect(trx, this.#applied)
    }
    if (unseen) return undefined

    const mend = (on: Kysely<unknown>): Promise<Outcome> =>
      withShortWaits(on, patience, () => this.#check.mend(on))
    const deferred = last === 'perhaps' && !this.#commitsEachStep && (await canRunAtCommit(trx))
    const { restored, lost, drift } = await (deferred ? rolledBack(trx, {}, mend) : mend(trx))
    const failure = isFatal(lost, step, deferred || last)
      ? lostError(step.name, lost, this.#commitsEachStep && step.kind === 'table')
      : undefined
    if (!failure) report.restores(restored)
    if (!failure && last === true) report.differs(drift)
    if (!deferred) return failure
    if (failure || restored.length > 0) {
      const statements = failure
        ? [
            doBlock(
              `begin raise exception using message = ${quoteLiteral(`RLS_MIGRATION_FAILED: ${failure.message}`)}; end`,
            ),
          ]
        : [`set local lock_timeout = ${LONGEST_WAIT}`, ...restored.flatMap(repairStatements)]
      await runAtCommit(trx, statements)
      this.#waitsForCommit = true
    }
    return undefined
  }

  #inOwnTransaction<T>(patience: Patience, work: (trx: Kysely<unknown>) => Promise<T>): Promise<T> {
    const db = this.#db
    return patience.retry(async () => {
      if (!db.isTransaction) return db.transaction().execute(work)
      // A migration has committed the Migrator's transaction, and Kysely does not know.
      await runSql(db, 'begin')
      try {
        const result = await work(db)
        await runSql(db, 'commit')
        return result
      } catch (error) {
        await runSql(db, 'rollback').catch(() => {})
        throw error
      }
    })
  }
}

function isFatal(lost: Outcome['lost'], { kind, direction }: Step, last: boolean | 'perhaps'): boolean {
  // The column that an earlier policy reads may come back only with the next step down.
  if (kind === 'policy' && direction === 'down') return false
  if (last !== 'perhaps') return last && lost.length > 0
  // The next step may mend it, so only the loss of a restrictive policy is worth stopping for.
  return lost.some(({ finding }) => finding.rule === 'policy-missing' && !finding.widens)
}
