import type { EventEmitter } from 'node:events'
import { isStatementError, sqlState } from '../../base/sql-state.js'
import {
  findInternals,
  type PgCallback,
  type PgClient,
  type PgCursor,
  type PgInternals,
  type PgResult,
} from './pg-internals.js'
import { StatementCache } from './statement-cache.js'
import { type Trip, tripQueryClass } from './trip-query.js'

const sessions = new WeakMap<PgClient, PgSession>()

/** Follows the state of one pg client, for as long as it lives and whoever borrows it. */
export class PgSession {
  readonly client: PgClient
  /** Undefined for a client that takes the BEGIN path. */
  internals: PgInternals | undefined
  /** Whether a link has it now. */
  lent = false
  readonly statements: StatementCache = new StatementCache()
  /** How many statements of the last trip the server bound. One that it did not bind did not run. */
  bound = 0
  #status = 'I'
  #tried = false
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
    if (pool.listeners?.('acquire').includes(PgSession.of) === false) pool.on?.('acquire', PgSession.of)
  }

  private constructor(client: PgClient) {
    this.client = client
    this.internals = findInternals(client)
    // The pool listens only to idle clients, and an error event that nobody hears ends the process.
    client.on?.('error', (error) => this.#lose(error))
    client.on?.('end', () => this.#lose(new Error('Connection terminated')))
    this.internals?.protocol.on('bindComplete', () => this.bound++)
    // Ahead of pg's listener, which settles the query.
    this.internals?.protocol.prependListener('readyForQuery', ({ status }: { status: string }) => {
      this.#status = status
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

  /** Whether the next borrower may have it. */
  get clean(): boolean {
    return (
      !this.#spoiled &&
      (this.internals ? this.#status : (this.client.getTransactionStatus?.() ?? 'I')) === 'I'
    )
  }

  /** Whether `clean` can be believed: other code may hand over a client with a statement under way. */
  get settled(): boolean {
    return (this.#tried || !this.internals) && this.client.readyForQuery !== false
  }

  /** Waits for what is under way, and learns the state that it leaves. */
  async settle(): Promise<void> {
    try {
      if (this.#tried || !this.internals) await this.query('', [])
      else if (!(await this.#sendsTrips())) this.internals = undefined
      this.#tried = true
    } catch (error) {
      this.#lose(error)
      // in_failed_sql_transaction is an answer: it is not clean.
      if (sqlState(error) !== '25P02') throw error
    }
  }

  /** A wrapper around `query` may pass on only the text and the values, which would run with no scope. */
  #sendsTrips(): Promise<boolean> {
    const TripQuery = tripQueryClass((this.internals as PgInternals).Query)
    return new Promise((resolve, reject) => {
      const trip = { close: [], steps: [{ text: '' }, { text: '' }], main: 1 }
      const query = new TripQuery(trip, (error) => (error ? reject(error) : resolve(this.bound >= 2)))
      const returned: unknown = this.client.query(query)
      if (returned !== query) Promise.resolve(returned).then(() => resolve(false), reject)
    })
  }

  /** Gives the client back for the pool to close. */
  discard(): void {
    this.lent = false
    this.client.release(true)
  }

  /** As `client.query(text, values)`. */
  query(text: string, values: readonly unknown[]): Promise<PgResult> {
    const { internals } = this
    if (!internals) return this.client.query(text, values).catch((error) => this.#spoil(error))
    // Mapped first, so that a value that cannot be sent fails with nothing on the wire.
    const parameters = this.toParameters(values)
    return new Promise((resolve, reject) => {
      this.client.query(new internals.Query(text, parameters, this.#callback(resolve, reject)))
    })
  }

  toParameters(values: readonly unknown[]): unknown[] {
    const { toParameter } = this.internals as PgInternals
    return values.map((value) => toParameter(value))
  }

  send(trip: Trip, resolve: (result: PgResult) => void, reject: (error: unknown) => void): void {
    const TripQuery = tripQueryClass((this.internals as PgInternals).Query)
    this.bound = 0
    this.client.query(new TripQuery(trip, this.#callback(resolve, reject)))
  }

  #callback(resolve: (result: PgResult) => void, reject: (error: unknown) => void): PgCallback {
    let ready = false
    this.#onReady = () => {
      ready = true
    }
    return (error, result) => {
      if (!error) return resolve(result as PgResult)
      if (ready || this.#lost) return reject(error)
      if (this.#spoiled || sqlState(error) === undefined) {
        // A client-side timeout: the server is still at work.
        this.#spoiled = true
        return reject(error)
      }
      // pg reports an error before it knows whether the session survived it, and in which state.
      this.#onReady = () => reject(error)
    }
  }

  #spoil(error: unknown): never {
    if (!isStatementError(error)) this.#spoiled = true
    throw error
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
      if (sqlState(error) !== undefined) return
      // The server is still at work, and its answers would go to the next statement.
      this.#spoiled = true
      this.internals?.protocol.stream.destroy?.()
    })
    const cursor = this.client.query(submittable)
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
          return this.#spoil(error)
        })
        .finally(() => {
          this.#onLost = undefined
        })
    return {
      read: (count) => unlessFailed(() => cursor.read(count)),
      close: async () => {
        submittable.callback?.(undefined)
        if (!told) await unlessFailed(() => cursor.close())
      },
    }
  }
}
