import { isStatementError, sqlState } from '../link.js'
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
  readonly internals: PgInternals | undefined
  readonly statements: StatementCache = new StatementCache()
  /** How many statements of the last trip the server bound. One that it did not bind did not run. */
  bound = 0
  #status: string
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

  private constructor(client: PgClient) {
    this.client = client
    this.internals = findInternals(client)
    this.#status = client.getTransactionStatus?.() ?? 'I'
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

  /** pg-cursor waits for ever if the session ends while it closes, or if it is closed after an error. */
  openCursor(submittable: PgCursor): PgCursor {
    const cursor = this.client.query(submittable)
    let failed = false
    const unlessLost = <T>(work: Promise<T>): Promise<T> =>
      new Promise<T>((resolve, reject) => {
        work.then(resolve, reject)
        this.#onLost = reject
        if (this.#lost) reject(this.#lost.error)
      })
        .catch((error) => {
          failed = true
          return this.#spoil(error)
        })
        .finally(() => {
          this.#onLost = undefined
        })
    return {
      read: (count) => unlessLost(cursor.read(count)),
      close: async () => {
        if (!failed) await unlessLost(cursor.close())
      },
    }
  }
}
