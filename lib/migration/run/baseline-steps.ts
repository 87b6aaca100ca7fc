import type { Kysely } from 'kysely'
import { RlsError } from '../../base/rls-error.js'
import { splitStatements } from '../../base/split-statements.js'
import { quoteLiteral } from '../../base/sql-text.js'
import type { Baseline, PolicyFile } from '../files/baseline-file.js'
import { readScript } from '../files/migration-file.js'
import { explainPolicyFailure } from './explain-failure.js'
import type { HistoryTable } from './history-table.js'
import type { Step } from './migration-run.js'
import { runEach, runSql } from './run-sql.js'
import { setUpRolesSql } from './script/set-up-roles.js'

/**
 * A baseline has the name of the last migration that it stands for, so a database that ran the history has
 * nothing to do. A new one records the earlier names without running anything, and then runs the baseline.
 */
export class BaselineSteps {
  readonly #name: string
  readonly #file: PolicyFile
  readonly #baseline: Baseline
  readonly #lockTimeout: number | undefined
  /** A run may stop on the way. This comment on the history table tells the next that the names ran nothing. */
  readonly #mark: string

  constructor(name: string, file: PolicyFile, baseline: Baseline, lockTimeout: number | undefined) {
    this.#name = name
    this.#file = file
    this.#baseline = baseline
    this.#lockTimeout = lockTimeout
    this.#mark = `kysely-rls: the baseline ${name} is still to run`
  }

  get names(): readonly string[] {
    return [...this.#baseline.replaces, this.#name]
  }

  up(name: string): Step {
    const isBaseline = name === this.#name
    return {
      name,
      direction: 'up',
      kind: isBaseline ? 'policy' : 'replaced',
      tables: [],
      lockTimeout: this.#lockTimeout,
      work: async (db, { table, appliedAtStart }) => {
        const begun = this.names.some((one) => appliedAtStart.has(one))
        if (begun && !(await this.#isMarked(db, table))) this.#refuseHalfway(name)
        if (isBaseline) await this.#build(db)
        if (table && this.#baseline.replaces.length > 0 && (isBaseline || name === this.names[0]))
          await runSql(
            db,
            `comment on table ${table.sql} is ${isBaseline ? 'null' : quoteLiteral(this.#mark)}`,
          )
      },
    }
  }

  refuseDown(): never {
    throw new RlsError(
      'RLS_MIGRATION_INVALID',
      `The history up to ${this.#name} was squashed into a baseline, which cannot be undone. To go further down, use the migrations from before the squash.`,
    )
  }

  #refuseHalfway(pending: string): never {
    throw new RlsError(
      'RLS_MIGRATION_INVALID',
      `This database ran a part of the history that the baseline ${this.#name} replaces, but not ${pending}. Migrate it with the migrations from before the squash, or start from an empty database.`,
    )
  }

  async #isMarked(db: Kysely<unknown>, table: HistoryTable | undefined): Promise<boolean> {
    const marked = `select from pg_class where oid = to_regclass($1) and obj_description(oid, 'pg_class') = $2`
    return table !== undefined && (await runSql(db, marked, [table.sql, this.#mark])).length > 0
  }

  /** It leaves out the advice of an ordinary policy migration, since it only repeats what is deployed. */
  async #build(trx: Kysely<unknown>): Promise<void> {
    const { statements, roles } = readScript(this.#file, 'up')
    const dump = splitStatements(this.#baseline.dump).map(({ sql }) => sql)
    try {
      await runEach(trx, [...(roles.length > 0 ? [setUpRolesSql(roles)] : []), ...dump, ...statements])
    } catch (error) {
      throw explainPolicyFailure(this.#name, error)
    }
  }
}
