import type { CompiledQuery, DatabaseConnection, QueryResult } from 'kysely'
import { releasedError, unknownStateError } from './connection-errors.js'
import { BARE_QUERY, type CallOptions, type ControlProvider, type Link } from './link.js'
import { Mutex } from './mutex.js'
import { endsTransaction, statementKinds } from './statement-kind.js'

/** A stream that is dropped without `return()` runs no `finally`, and would hold its connection for good. */
const abandonedStreams = new FinalizationRegistry<() => void>((reclaim) => reclaim())

/**
 * A link between `acquireConnection` and `releaseConnection`. It runs one thing at a time, and gives the
 * link back clean or closed. By itself it scopes nothing: that is `dialect.unscoped()`.
 *
 * Kysely patches its logging onto `executeQuery` and `streamQuery`, so SQL of our own goes to the link.
 */
export class Lease implements DatabaseConnection {
  protected readonly link: Link
  protected readonly turn: Mutex = new Mutex()
  #state: 'usable' | 'broken' | 'released' = 'usable'

  declare cancelQuery?: (provider: ControlProvider) => Promise<void>
  declare killSession?: (provider: ControlProvider) => Promise<void>
  declare collectSessionInfo?: () => Promise<void>

  constructor(link: Link) {
    this.link = link
    // Kysely tells by their presence whether the driver can cancel.
    const { collectSessionInfo, cancelQuery, killSession } = link.connection
    if (collectSessionInfo) this.collectSessionInfo = async () => this.link.connection.collectSessionInfo?.()
    if (cancelQuery)
      this.cancelQuery = async (provider) => this.link.connection.cancelQuery?.(Lease.#asLogin(provider))
    if (killSession)
      this.killSession = async (provider) => this.link.connection.killSession?.(Lease.#asLogin(provider))
  }

  /** Whether the last COMMIT was answered by ROLLBACK. */
  get rolledBack(): boolean {
    return this.link.rolledBack
  }

  /** Only the login role may signal its backends. */
  static #asLogin(provider: ControlProvider): ControlProvider {
    return (consumer) => provider((control) => consumer((control as Lease).link.connection))
  }

  async executeQuery<R>(query: CompiledQuery, options?: CallOptions): Promise<QueryResult<R>> {
    const waiting = this.turn.acquire()
    if (waiting) await waiting
    try {
      this.assertUsable()
      const last = statementKinds(query.sql).findLast((kind) => kind === 'begin' || endsTransaction(kind))
      return await this.link.run<R>(query, { kind: last ?? 'other' }, options)
    } finally {
      this.turn.release()
    }
  }

  streamQuery<R>(
    query: CompiledQuery,
    chunkSize = 100,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    return this.exclusiveStream(this.link.stream(query, chunkSize, BARE_QUERY, options), options)
  }

  /** Holds the turn for as long as `source` runs. */
  protected exclusiveStream<T>(
    source: AsyncIterableIterator<T>,
    options?: CallOptions,
  ): AsyncIterableIterator<T> {
    const stream = this.#holdTurn(source, options?.signal)
    abandonedStreams.register(stream, this.#reclaimer(source), source)
    return stream
  }

  async *#holdTurn<T>(source: AsyncIterableIterator<T>, signal?: AbortSignal): AsyncIterableIterator<T> {
    await this.turn.acquire()
    let reading = true
    try {
      this.assertUsable()
      for await (const chunk of source) {
        reading = false
        yield chunk
        reading = true
      }
    } catch (error) {
      // Kysely closes an aborted stream in the background, where a rejection would end the process.
      if (reading || !signal?.aborted) throw error
    } finally {
      abandonedStreams.unregister(source)
      this.turn.release()
    }
  }

  // A method of its own, so that the closure cannot hold the stream.
  #reclaimer(source: AsyncIterableIterator<unknown>): () => void {
    return () => {
      const abandoned = new Error('The stream was abandoned')
      Promise.resolve(source.throw ? source.throw(abandoned) : source.return?.())
        .catch(() => {})
        .then(() => this.#giveBack())
        .catch(() => {})
    }
  }

  protected assertUsable(): void {
    if (this.#state === 'usable') return
    throw this.#state === 'released' ? releasedError() : unknownStateError()
  }

  /** Ends whatever transaction there is. If that fails, the link is never used again. */
  protected async reset(): Promise<void> {
    await this.link.rollback().catch(() => {
      this.#state = 'broken'
    })
  }

  release(): void | Promise<void> {
    const waiting = this.turn.acquire()
    if (waiting || this.link.status !== 'idle') return this.#releaseSlowly(waiting)
    this.turn.release()
    return this.#handOver()
  }

  async #releaseSlowly(waiting: Promise<void> | undefined): Promise<void> {
    await waiting
    try {
      await this.#giveBack()
    } finally {
      this.turn.release()
    }
  }

  async #giveBack(): Promise<void> {
    if (this.link.status !== 'idle' && this.#state === 'usable') await this.reset()
    await this.#handOver()
  }

  #handOver(): void | Promise<void> {
    const state = this.#state
    this.#state = 'released'
    if (state !== 'released') return this.link.release(state === 'usable')
  }
}
