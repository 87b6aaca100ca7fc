import { CompiledQuery, type DatabaseConnection, type Dialect, type Driver } from 'kysely'
import { RlsError } from '../context/rls-error.js'
import {
  type CallOptions,
  type DriverConnection,
  isStatementError,
  type Link,
  type LinkSource,
} from './link.js'
import { Mutex } from './mutex.js'
import { destroyedError } from './shared-source.js'

/** Joins statements. The line break ends any comment that the user's `begin` may carry. */
export function joinStatements(statements: readonly string[]): string {
  return statements.join('\n;')
}

/** Lends the connections of any PostgreSQL dialect. */
export class WrappedSource implements LinkSource {
  readonly #dialect: Dialect
  #driver: Driver | undefined
  /** Whether the driver takes several statements in one string. */
  #takesScripts = false
  /** Set where every connection is the same session, so that two transactions would be one. */
  #onlySession: Mutex | undefined

  constructor(dialect: Dialect) {
    this.#dialect = dialect
  }

  async open(options?: CallOptions): Promise<void> {
    if (!this.#driver) {
      const driver = this.#dialect.createDriver()
      await (driver.init as (options?: CallOptions) => Promise<void>)(options)
      this.#driver = driver
    }
    const link = await this.acquire(options)
    try {
      await this.#probe(link)
    } finally {
      await link.rollback().catch(() => {})
      await link.release(true)
    }
  }

  async #probe({ connection, script }: Link): Promise<void> {
    this.#takesScripts = await connection.executeQuery(CompiledQuery.raw('select 1; select 2')).then(
      () => true,
      (error) => (isStatementError(error) ? false : Promise.reject(error)),
    )
    await script(['begin'])
    await script(["set local kysely_rls.probe = 'kept'"])
    const { rows } = await connection.executeQuery<{ probe: string; version: string }>(
      CompiledQuery.raw("select current_setting('kysely_rls.probe', true) as probe, version() as version"),
    )
    if (rows[0]?.probe !== 'kept') {
      throw new RlsError(
        'RLS_UNSUPPORTED',
        'The wrapped dialect does not keep a transaction from one statement to the next, so it cannot be scoped. Use a driver with real sessions, not one that sends each statement over HTTP.',
      )
    }
    const adapter: object = this.#dialect.createAdapter()
    const single = 'supportsMultipleConnections' in adapter && adapter.supportsMultipleConnections === false
    if (single || /pglite|emscripten|emcc|wasm/i.test(rows[0].version)) this.#onlySession ??= new Mutex()
  }

  async acquire(options?: CallOptions): Promise<Link> {
    const driver = this.#driver
    if (!driver) throw destroyedError()
    const session = this.#onlySession
    await session?.acquire()
    let connection: DatabaseConnection
    try {
      connection = await (driver.acquireConnection as (options?: CallOptions) => Promise<DatabaseConnection>)(
        options,
      )
    } catch (error) {
      session?.release()
      throw error
    }

    return {
      connection: connection as DriverConnection,
      script: async (statements) => {
        for (const sql of this.#takesScripts ? [joinStatements(statements)] : statements) {
          await connection.executeQuery(CompiledQuery.raw(sql))
        }
      },
      rollback: () => rollBack(driver, connection),
      release: () => driver.releaseConnection(connection).finally(() => session?.release()),
    }
  }

  async close(): Promise<void> {
    const driver = this.#driver
    this.#driver = undefined
    await driver?.destroy()
  }
}

/** A driver has no call to close one connection. Kysely's own does close one whose rollback fails. */
async function rollBack(driver: Driver, connection: DatabaseConnection): Promise<void> {
  try {
    await connection.executeQuery(CompiledQuery.raw('rollback'))
  } catch {
    await driver.rollbackTransaction(connection)
  }
}
