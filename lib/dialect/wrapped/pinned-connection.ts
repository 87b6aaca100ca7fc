import { CompiledQuery, type QueryResult } from 'kysely'
import { RlsError } from '../../base/rls-error.js'
import { sqlState } from '../../base/sql-state.js'
import type { CallOptions, DriverConnection } from '../link.js'

/** postgres.js keeps one such object for each place in its pool, and overwrites it on reconnecting. */
interface Backend {
  readonly pid: unknown
  readonly secret: unknown
}

/** To a string of several statements, postgres.js answers with its own result objects in place of rows. */
export function isPostgresJsResult(row: unknown): row is { readonly state: Backend } {
  return Array.isArray(row) && typeof (row as { state?: Backend }).state?.pid === 'number'
}

/** Its own errors of connection, and the socket's, to which it adds the query's `args`. */
function isPostgresJsLoss(error: unknown): boolean {
  const code = String((error as { code?: unknown } | undefined)?.code)
  return /^(CONNECT|E[A-Z]+$|ERR_(SSL|TLS|STREAM|SOCKET))/.test(code) && 'args' in (error as object)
}

const IDENTIFY = CompiledQuery.raw('select 1; select 2')
/** Harmless in anybody's session. It takes no snapshot, and works in a failed transaction. */
const NOTHING = CompiledQuery.raw(';')

/**
 * Holds a reserved connection of postgres.js to the session that it began on.
 *
 * When a session ends, postgres.js gives its place in the pool to the next caller, and the old handle goes
 * on working: a statement on it runs in that caller's transaction, and releasing it lends that caller's
 * session to a third. So a handle is used only in the tick in which its own session has answered.
 */
export class PinnedConnection implements DriverConnection {
  readonly #inner: DriverConnection
  #pin: (Backend & { readonly live: Backend }) | undefined
  #justAnswered = false
  #lost = false

  declare cancelQuery?: DriverConnection['cancelQuery']
  declare killSession?: DriverConnection['killSession']
  declare collectSessionInfo?: DriverConnection['collectSessionInfo']

  constructor(inner: DriverConnection) {
    this.#inner = inner
    this.cancelQuery = inner.cancelQuery?.bind(inner)
    this.killSession = inner.killSession?.bind(inner)
    this.collectSessionInfo = inner.collectSessionInfo?.bind(inner)
  }

  /** Call it in the tick in which the connection was reserved. */
  async pin(): Promise<void> {
    const { rows } = await this.executeQuery(IDENTIFY).catch(async (error) => {
      // in_failed_sql_transaction: other code left it so.
      if (sqlState(error) !== '25P02') throw error
      await this.executeQuery(CompiledQuery.raw('rollback'))
      return await this.executeQuery(IDENTIFY)
    })
    // Any other answer was meant for another statement.
    if (!isPostgresJsResult(rows[0])) throw this.#lose()
    const live = rows[0].state
    this.#pin = { pid: live.pid, secret: live.secret, live }
  }

  /** Whether the handle now leads to another session. */
  get replaced(): boolean {
    const pin = this.#pin
    return pin !== undefined && (pin.live.pid !== pin.pid || pin.live.secret !== pin.secret)
  }

  /** Whether it was lost so early that `replaced` will never tell. */
  get lostUnpinned(): boolean {
    return this.#lost && !this.#pin
  }

  get #moved(): boolean {
    return this.#lost || this.replaced
  }

  /** Any answer on a session that nobody has reserved returns it to the pool. */
  freeSuccessor(): void {
    this.#inner.executeQuery(NOTHING).catch(() => {})
  }

  #lose(): RlsError {
    this.#lost = true
    return new RlsError(
      'RLS_CONNECTION_FAILED',
      'The connection was lost, and its transaction with it. Start again on a new one.',
    )
  }

  async #ask<T>(question: () => Promise<T>): Promise<T> {
    if (this.#moved) throw this.#lose()
    try {
      return await question()
    } catch (error) {
      if (isPostgresJsLoss(error)) this.#lost = true
      throw error
    } finally {
      this.#justAnswered = true
      process.nextTick(() => {
        this.#justAnswered = false
      })
    }
  }

  /** Rejects unless the handle still leads to its session. */
  async confirm(): Promise<void> {
    if (this.#pin && !this.#justAnswered) await this.#ask(() => this.#inner.executeQuery(NOTHING))
    if (this.#moved) throw this.#lose()
  }

  async executeQuery<R>(query: CompiledQuery, options?: CallOptions): Promise<QueryResult<R>> {
    await this.confirm()
    return await this.#ask(() => this.#inner.executeQuery<R>(query, options))
  }

  async *streamQuery<R>(
    query: CompiledQuery,
    chunkSize: number,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    await this.confirm()
    const chunks = this.#inner.streamQuery<R>(query, chunkSize, options)
    try {
      for (;;) {
        const next = await this.#ask(() => chunks.next())
        if (next.done) break
        yield next.value
      }
    } finally {
      if (!this.#moved) await chunks.return?.()
      // A cursor whose session has gone ends at once, as if it had given every row.
      this.#justAnswered = false
    }
    await this.confirm()
  }
}
