import {
  type CompiledQuery,
  type DatabaseConnection,
  Kysely,
  PostgresDriver,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type QueryResult,
} from 'kysely'
import { splitStatements, transactionControl } from '../../base/split-statements.js'
import { Patience } from './locks/patience.js'
import { withShortWaits } from './locks/short-waits.js'
import { runSql } from './run-sql.js'

const GUARD = 'set local row_security = off'

/** "Cannot run inside a transaction block", and a procedure that commits. */
const NEEDS_NO_TRANSACTION = new Set(['25001', '2D000'])

class UnfilteredConnection implements DatabaseConnection {
  readonly #pinned: Kysely<unknown>
  readonly #lockTimeout: number | undefined
  #inTransaction = false

  constructor(pinned: Kysely<unknown>, lockTimeout: number | undefined) {
    this.#lockTimeout = lockTimeout
    this.#pinned = pinned.withoutPlugins()
  }

  async executeQuery<R>(query: CompiledQuery): Promise<QueryResult<R>> {
    const run = (db: Kysely<unknown>): Promise<QueryResult<R>> => db.executeQuery(query as CompiledQuery<R>)
    const control = splitStatements(query.sql).map(transactionControl).findLast(Boolean)
    if (control) this.#inTransaction = control === 'begin'
    if (control || this.#inTransaction) {
      const result = await run(this.#pinned)
      if (control === 'begin') await runSql(this.#pinned, GUARD)
      return result
    }
    const patience = new Patience(this.#lockTimeout)
    try {
      return await patience.retry(() =>
        this.#pinned.transaction().execute(async (trx) => {
          await runSql(trx, GUARD)
          return withShortWaits(trx, patience, () => run(trx))
        }),
      )
    } catch (error) {
      if (!NEEDS_NO_TRANSACTION.has((error as { code: string }).code)) throw error
      return run(this.#pinned)
    }
  }

  streamQuery<R>(query: CompiledQuery, chunkSize = 100): AsyncIterableIterator<QueryResult<R>> {
    return this.#pinned.getExecutor().stream(query as CompiledQuery<R>, chunkSize)
  }
}

/** Kysely's driver is here for its transaction and savepoint statements. It has no pool to manage. */
class OneConnectionDriver extends PostgresDriver {
  readonly #connection: DatabaseConnection

  constructor(connection: DatabaseConnection) {
    super({ pool: undefined as never })
    this.#connection = connection
  }

  override async init(): Promise<void> {}
  override async acquireConnection(): Promise<DatabaseConnection> {
    return this.#connection
  }
  override async releaseConnection(): Promise<void> {}
  override async destroy(): Promise<void> {}
}

/**
 * For a Migrator with `disableTransactions`: runs `fn` with a Kysely on which each statement that RLS
 * would filter fails. A session-level SET would outlive the migration behind a pooler, so each statement
 * gets a transaction of its own, unless it cannot run in one.
 */
export function withUnfilteredKysely<T>(
  db: Kysely<unknown>,
  lockTimeout: number | undefined,
  fn: (db: Kysely<unknown>) => Promise<T>,
): Promise<T> {
  return db.connection().execute((pinned) => {
    const { adapter, plugins } = pinned.getExecutor()
    const guarded = new Kysely<unknown>({
      dialect: {
        createAdapter: () => adapter,
        createDriver: () => new OneConnectionDriver(new UnfilteredConnection(pinned, lockTimeout)),
        createIntrospector: (inner) => new PostgresIntrospector(inner),
        createQueryCompiler: () => new PostgresQueryCompiler(),
      },
      plugins: [...plugins],
    })
    return guarded.connection().execute(fn)
  })
}
