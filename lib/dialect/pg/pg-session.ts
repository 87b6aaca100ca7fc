import type { EventEmitter } from 'node:events'
import { isStatementError, sqlState } from '../../base/sql-state.js'
import { answeredElsewhereError, cursorReplacedError } from '../connection-errors.js'
import type { TransactionStatus } from '../link.js'
import { type PgClient, type PgCursor, type PgProtocol, type PgResult, protocolOf } from './pg-internals.js'
import { statusOf, Wire } from './wire.js'

const sessions = new WeakMap<PgClient, PgSession>()
const newClients = new WeakSet<PgClient>()

function onAcquire(client: PgClient): void {
  PgSession.of(client).secondHand = !newClients.delete(client)
}

/** Follows the state of one pg client, for as long as it lives and whoever borrows it. */
export class PgSession {
  readonly client: PgClient
  /** Undefined for a client that has to be scoped step by step. */
  readonly wire: Wire | undefined
  /** Whether a link has it now. */
  lent = false
  /** Whether other code may have had it. A pool that tells nothing is given the benefit of the doubt. */
  secondHand = false
  /** The role that any dialect last found it in after its hooks. */
  givenRole: string | undefined
  /** Whether the last COMMIT or ROLLBACK was answered by ROLLBACK. */
  rolledBack = false
  readonly #protocol: PgProtocol | undefined
  /** Set once the session is gone, or may be busy with something that nobody waits for. */
  #spoiled = false
  #lost: { error: unknown } | undefined
  #onReady: (() => void) | undefined
  #onLost: ((error: unknown) => void) | undefined

  static of(client: PgClient): PgSession {
    const session = sessions.get(client) ?? new PgSession(client)
    sessions.set(client, session)
    return session
  }

  /**
   * A pool stops listening to a client a tick before its borrower gets it, and the error of a backend
   * that dies at that moment can come in the same packet as its greeting.
   */
  static watch(pool: Partial<EventEmitter>): void {
    if (pool.listeners?.('acquire').includes(onAcquire) !== false) return
    pool.on?.('connect', (client) => newClients.add(client))
    pool.on?.('acquire', onAcquire)
  }

  private constructor(client: PgClient) {
    this.client = client
    // The pool listens only to idle clients, and an error event that nobody hears ends the process.
    client.on?.('error', (error) => this.#lose(error))
    client.on?.('end', () => this.#lose(new Error('Connection terminated')))
    this.#protocol = protocolOf(client)
    if (!this.#protocol) return
    const wire = new Wire(this.#protocol)
    this.wire = wire
    wire.status = statusOf(client.getTransactionStatus?.())
    // Ahead of pg's listener, which settles the query and writes the next.
    this.#protocol.prependListener('readyForQuery', ({ status }: { status: string }) => {
      wire.status = statusOf(status)
      this.#wake()
    })
  }

  #wake(): void {
    const onReady = this.#onReady
    this.#onReady = undefined
    onReady?.()
  }

  #lose(error: unknown): void {
    this.#spoiled = true
    this.#lost ??= { error }
    this.#wake()
    this.#onLost?.(error)
  }

  get status(): TransactionStatus {
    return (this.wire ? this.wire.status : statusOf(this.client.getTransactionStatus?.())) ?? 'idle'
  }

  /** Whether the next borrower may have it. */
  get clean(): boolean {
    return !this.#spoiled && this.status === 'idle'
  }

  /** Whether `clean` can be believed: other code may hand over a client with a statement under way. */
  get settled(): boolean {
    return (!this.wire || this.wire.status !== undefined) && this.client.readyForQuery !== false
  }

  /** Waits for what is under way, and learns the state that it leaves. */
  async settle(): Promise<void> {
    try {
      await this.query('', [])
    } catch (error) {
      this.#lose(error)
      // in_failed_sql_transaction is an answer: it is not clean.
      if (sqlState(error) !== '25P02') throw error
    }
  }

  /** Whether `query` writes to the connection that the client shows. A proxy may send it somewhere else. */
  async usesItsWire(): Promise<boolean> {
    const { wire } = this
    if (!wire) return false
    wire.arm(() => ({ before: [] }))
    try {
      await this.client.query("select 'kysely-rls'", [])
    } finally {
      wire.disarm()
    }
    return wire.written.length > 0
  }

  /** Gives the client back for the pool to close. */
  discard(): void {
    this.lent = false
    this.client.release(true)
  }

  release(clean: boolean): void {
    this.wire?.disarm()
    this.lent = false
    this.client.release(!(clean && this.clean))
  }

  /** Calls `client.query` as `PostgresDialect` does, and settles when the client has nothing under way. */
  query(text: string, values: readonly unknown[]): Promise<PgResult> {
    let answer: Promise<PgResult>
    try {
      answer = this.client.query(text, values)
    } catch (error) {
      answer = Promise.reject(error)
    }
    return answer.then(
      (result) => (this.#busy ? this.#idle().then(() => this.#answered(result)) : this.#answered(result)),
      (error) => this.#failed(text, error),
    )
  }

  get #busy(): boolean {
    return this.wire !== undefined && this.client.readyForQuery === false && !this.#lost
  }

  async #idle(): Promise<void> {
    while (this.#busy) {
      await new Promise<void>((resolve) => {
        this.#onReady = resolve
      })
    }
  }

  #answered(result: PgResult): PgResult {
    if (this.wire?.armed && this.wire.written.length === 0) {
      this.#cutOff()
      throw answeredElsewhereError()
    }
    this.wire?.disarm()
    if (result.command === 'COMMIT' || result.command === 'ROLLBACK')
      this.rolledBack = result.command === 'ROLLBACK'
    return result
  }

  async #failed(text: string, error: unknown): Promise<never> {
    // pg reports an error before it knows whether the session survived it, and in which state.
    if (sqlState(error) !== undefined && !this.#spoiled) await this.#idle()
    // After a client-side timeout the server is still at work.
    if (this.wire ? this.#busy : !isStatementError(error)) this.#spoiled = true
    if (this.wire?.armed) {
      const { written } = this.wire
      // An error of the wrapper's own says nothing of the statement, and what was written may be its own too.
      const wasSent = sqlState(error) ? written.length > 0 : written.some((sent) => sent.includes(text))
      if (!wasSent) this.#cutOff()
      this.wire.disarm()
    }
    throw error
  }

  /** A wrapper that still holds the statement could write it when the wire is no longer armed for it. */
  #cutOff(): void {
    this.#spoiled = true
    this.#protocol?.stream.destroy?.()
  }

  /**
   * pg-cursor waits for ever if the session ends while it closes, or if it is closed after an error. And
   * after an error between two reads, such as `query_timeout`, it ends as if it had given every row.
   */
  openCursor(submittable: PgCursor): PgCursor {
    // pg wraps this to stop its `query_timeout`, and a cursor never calls it. Left running, that timer
    // makes a failed cursor send a Sync amid another caller's statements, whose answers then shift by one.
    submittable.callback ??= () => {}
    let failure: { error: unknown } | undefined
    submittable.on?.('error', (error) => {
      failure ??= { error }
      submittable.callback?.(error)
      // The server is still at work, and its answers would go to the next statement.
      if (sqlState(error) === undefined) this.#cutOff()
    })
    const cursor = this.client.query(submittable)
    const replaced = typeof cursor?.read !== 'function'
    if (replaced) Promise.resolve(cursor).catch(() => {})
    let told = false
    const unlessFailed = <T>(work: () => Promise<T>): Promise<T> =>
      new Promise<T>((resolve, reject) => {
        const known = failure ?? this.#lost
        if (known) return reject(known.error)
        this.#onLost = reject
        work().then(resolve, reject)
      })
        .catch((error) => {
          told = true
          if (!isStatementError(error)) this.#spoiled = true
          throw error
        })
        .finally(() => {
          this.#onLost = undefined
        })
    return {
      read: (count) =>
        replaced ? Promise.reject(cursorReplacedError()) : unlessFailed(() => cursor.read(count)),
      close: async () => {
        submittable.callback?.(undefined)
        if (this.wire?.armed && this.wire.written.length === 0) this.#cutOff()
        if (!told && !replaced) await unlessFailed(() => cursor.close())
        if (!this.#spoiled) await this.#idle()
      },
    }
  }
}
