import { CompiledQuery, type DatabaseConnection, type Driver, type QueryResult } from 'kysely'
import type { CallOptions, DriverConnection } from '../link.js'
import type { Channel } from '../stepwise-link.js'
import { declaredCursor, fitsCursor } from './declared-cursor.js'
import type { PinnedConnection } from './pinned-connection.js'

interface Loan {
  readonly driver: Driver
  readonly connection: DatabaseConnection
  readonly pinned: PinnedConnection | undefined
  readonly takesScripts: boolean
  readonly onRelease: (lost: boolean) => void
}

const ROLLBACK = CompiledQuery.raw('rollback')
const MAX_FETCH = 2 ** 31 - 1

/** One connection of a wrapped dialect. */
export class WrappedChannel implements Channel {
  readonly connection: DriverConnection
  readonly sends: Channel['sends']
  readonly #loan: Loan
  #locked = false

  constructor(loan: Loan) {
    this.#loan = loan
    this.connection = loan.pinned ?? loan.connection
    this.sends = loan.takesScripts ? 'scripts' : 'statements'
  }

  async pin(): Promise<void> {
    await this.#loan.pinned?.pin()
  }

  /**
   * Kysely's PGlite driver keeps all other users of the instance waiting from its `beginTransaction` to its
   * `rollbackTransaction`, even if the transaction itself has long ended. Their COMMIT would shed our scope.
   */
  async lockOthersOut(): Promise<void> {
    await this.#loan.driver.beginTransaction(this.#loan.connection, {})
    this.#locked = true
    await this.connection.executeQuery(ROLLBACK)
  }

  stream<R>(
    query: CompiledQuery,
    chunkSize: number,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    // What a bad chunk size means is for the driver to say.
    return Number.isInteger(chunkSize) && chunkSize > 0 && chunkSize <= MAX_FETCH && fitsCursor(query.sql)
      ? declaredCursor(this.connection, query, chunkSize, options)
      : this.connection.streamQuery(query, chunkSize, options)
  }

  async rollback(): Promise<void> {
    try {
      await this.connection.executeQuery(ROLLBACK)
    } catch (error) {
      const { driver, connection, pinned } = this.#loan
      if (pinned) throw error
      // A driver has no call to close one connection. Kysely's own does close one whose rollback fails.
      await driver.rollbackTransaction(connection)
    }
  }

  async release(clean: boolean): Promise<void> {
    const busy = !clean && (await this.#stillBusy())
    if (!busy) return await this.#giveBack()
    // The caller has its error, and need not wait for this.
    this.#giveBackWhenIdle().catch(() => {})
  }

  /** A driver that does not close it would lend it out mid-statement, inside our transaction. */
  #stillBusy(): Promise<boolean> {
    return this.connection.executeQuery(ROLLBACK).then(
      () => false,
      (error) => error?.message === 'Query read timeout',
    )
  }

  async #giveBackWhenIdle(): Promise<void> {
    while (await this.#stillBusy());
    await this.#giveBack()
  }

  async #giveBack(): Promise<void> {
    const { driver, connection, pinned, onRelease } = this.#loan
    try {
      if (this.#locked) await driver.rollbackTransaction(connection).catch(() => {})
      // postgres.js takes back a lost connection by itself.
      await pinned?.confirm()
    } catch {
      return onRelease(true)
    }
    onRelease(false)
    await driver.releaseConnection(connection)
  }
}
