import { CompiledQuery, type QueryResult } from 'kysely'
import { sqlState } from '../base/sql-state.js'
import { unknownStateError } from './connection-errors.js'
import type { CallOptions, DriverConnection, Envelope, Link, TransactionStatus } from './link.js'
import { setLocal } from './scope.js'
import { endsTransaction, type StatementKind } from './statement-kind.js'

/** A connection of which nothing is known but that it runs statements in order. */
export interface Channel {
  readonly connection: DriverConnection
  /** How the scope is sent: as parameters, as SET LOCAL statements, or as one string of those. */
  readonly sends: 'parameters' | 'statements' | 'scripts'
  /** Streams inside a transaction, where there is a better way than the driver's. */
  readonly stream?: DriverConnection['streamQuery']
  rollback(): Promise<void>
  release(clean: boolean): void | Promise<void>
}

const COMMIT = CompiledQuery.raw('commit')
const AFTER: Partial<Record<StatementKind, TransactionStatus>> = {
  begin: 'open',
  chain: 'open',
  rewind: 'open',
  commit: 'idle',
  rollback: 'idle',
}

/**
 * Sends an envelope and its statement one after the other, inside a transaction block. The driver does not
 * say whether a transaction is open, so this link follows that from the statements and their errors.
 */
export class StepwiseLink implements Link {
  readonly connection: DriverConnection
  givenRole: string | undefined
  status: TransactionStatus = 'idle'
  rolledBack = false
  readonly #channel: Channel
  /** Set from a failed BEGIN until a ROLLBACK succeeds. With no transaction, settings would not last. */
  #inDoubt = false

  constructor(channel: Channel) {
    this.connection = channel.connection
    this.#channel = channel
  }

  async run<R>(query: CompiledQuery, envelope: Envelope, options?: CallOptions): Promise<QueryResult<R>> {
    const { kind } = envelope
    const alone = envelope.scope !== undefined && envelope.begin === undefined && this.status === 'idle'
    if (kind === 'commit' || kind === 'chain') this.rolledBack = await this.#findsFailed(envelope)
    else if (!(kind === 'rollback' && this.#inDoubt))
      await this.#open(alone ? { ...envelope, begin: 'begin' } : envelope)
    options?.signal?.throwIfAborted()
    const result = await this.#send<R>(query, kind, options)
    if (alone) await this.#send(COMMIT, 'commit')
    return result
  }

  async *stream<R>(
    query: CompiledQuery,
    chunkSize: number,
    envelope: Envelope,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    await this.#open(envelope)
    try {
      yield* (envelope.scope && this.#channel.stream?.<R>(query, chunkSize, options)) ??
        this.connection.streamQuery<R>(query, chunkSize, options)
    } catch (error) {
      this.#fail(envelope.kind)
      throw error
    }
  }

  async #open({ begin, scope, setRole }: Envelope): Promise<void> {
    if (this.#inDoubt) throw unknownStateError()
    const { sends } = this.#channel
    const begins = begin !== undefined && this.status === 'idle'
    const texts = [
      ...(begins ? [begin] : []),
      ...(setRole ? [setRole] : []),
      ...(scope && sends !== 'parameters' ? setLocal(scope) : []),
    ]
    const steps = (sends === 'scripts' && texts.length > 1 ? [texts.join(';')] : texts).map((text) =>
      CompiledQuery.raw(text),
    )
    if (scope && sends === 'parameters')
      steps.push(CompiledQuery.raw(scope.settings.statement, [...scope.values]))
    try {
      for (const step of steps) await this.#send(step, begins ? 'begin' : 'setup')
    } catch (error) {
      this.#inDoubt = begins
      if (begins) await this.rollback().catch(() => {})
      throw error
    }
  }

  /** Sends the envelope of a COMMIT. Not every driver tells when the server answers one with ROLLBACK. */
  async #findsFailed(envelope: Envelope): Promise<boolean> {
    try {
      await this.#open(envelope)
      if (this.status === 'failed') await this.#send(CompiledQuery.raw('select 1'), 'query')
      return false
    } catch (error) {
      // in_failed_sql_transaction
      if (sqlState(error) === '25P02') return true
      throw error
    }
  }

  async #send<R>(query: CompiledQuery, kind: StatementKind, options?: CallOptions): Promise<QueryResult<R>> {
    try {
      const result = await this.connection.executeQuery<R>(query, options)
      this.status = AFTER[kind] ?? this.status
      if (kind === 'rollback') this.#inDoubt = false
      return result
    } catch (error) {
      this.#fail(kind)
      throw error
    }
  }

  /** A string that fails halfway may leave a transaction open, wherever its BEGIN stands. */
  #fail(kind: StatementKind): void {
    if (this.status !== 'idle' || kind === 'begin' || endsTransaction(kind)) this.status = 'failed'
  }

  async rollback(): Promise<void> {
    await this.#channel.rollback()
    this.status = 'idle'
    this.#inDoubt = false
  }

  release(clean: boolean): void | Promise<void> {
    return this.#channel.release(clean)
  }
}
