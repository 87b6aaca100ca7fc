import { CompiledQuery, type QueryResult } from 'kysely'
import type { CallOptions, DriverConnection, Envelope, Link, TransactionStatus } from '../link.js'
import { endsTransaction } from '../statement-kind.js'
import type { Lead, Occasion, Step } from './lead.js'
import type { PgSession } from './pg-session.js'
import { PreparedQueries } from './prepare/prepared-queries.js'
import { PreparedSettings, type Preparing } from './prepared-settings.js'
import type { Wire } from './wire.js'

const BEGIN: Step = { text: 'begin' }
const COMMIT: readonly Step[] = [{ text: 'commit' }]
const ROLLBACK: Step = { text: 'rollback' }
const NO_LEAD: Lead = { before: [] }

/** Sends an envelope in the same round trip as its statement, by arming the wire with it. */
export class OneTripLink implements Link {
  readonly connection: DriverConnection
  givenRole: string | undefined
  readonly #session: PgSession
  readonly #wire: Wire
  readonly #preparing: Preparing
  readonly #settings: PreparedSettings
  readonly #queries: PreparedQueries

  constructor(connection: DriverConnection, session: PgSession, wire: Wire, preparing: Preparing) {
    this.connection = connection
    this.#session = session
    this.#wire = wire
    this.#preparing = preparing
    this.#settings = new PreparedSettings(preparing)
    this.#queries = new PreparedQueries(preparing)
  }

  get status(): TransactionStatus {
    return this.#session.status
  }

  get rolledBack(): boolean {
    return this.#session.rolledBack
  }

  run<R>(query: CompiledQuery, envelope: Envelope, options?: CallOptions): Promise<QueryResult<R>> {
    if (this.status === 'idle') this.#settings.newTransaction()
    // The session disarms the wire when the statement has been answered.
    if (hasContents(envelope)) this.#wire.arm((occasion) => this.#lead(envelope, occasion, query))
    return this.connection.executeQuery(query, options)
  }

  async *stream<R>(
    query: CompiledQuery,
    chunkSize: number,
    envelope: Envelope,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    if (hasContents(envelope)) this.#wire.arm((occasion) => this.#lead(envelope, occasion, undefined))
    try {
      yield* this.connection.streamQuery<R>(query, chunkSize, options)
    } finally {
      this.#wire.disarm()
    }
  }

  /** It goes by the status that the server reported, and not by what the lease believes. */
  #lead(
    { kind, begin, scope, setRole }: Envelope,
    occasion: Occasion,
    query: CompiledQuery | undefined,
  ): Lead {
    const before: Step[] = []
    let { status } = occasion
    if (status === 'failed') {
      // Such a transaction refuses every statement but those that end it, or end its failure.
      if (!occasion.again) return NO_LEAD
      before.push(ROLLBACK)
      status = 'idle'
    }
    const alone = status === 'idle' && begin === undefined
    // Without a BEGIN of ours, a procedure that commits would carry on as the login role.
    const block = alone && (kind === 'other' || kind === 'setup')
    // A wrapper's own statement after a COMMIT must not begin the transaction again.
    const over = endsTransaction(kind) && this.#wire.written.length > 1
    if (status === 'idle' && begin !== undefined && !over) before.push({ text: begin })
    if (block) before.push(BEGIN)
    if (setRole) before.push({ text: setRole })
    if (!scope) return { before }

    const close: string[] = []
    // A cursor's trip cannot be sent again, so it must not count on a prepared statement.
    const position = !query || kind === 'other' ? 'unsure' : status === 'idle' ? 'first' : 'later'
    before.push(this.#settings.step(scope, position, close))
    const mayPrepare = this.#preparing.queries && alone && kind === 'query' && !occasion.again
    const prepared =
      mayPrepare && query && occasion.text === query.sql
        ? this.#queries.lead(query, scope, before, close)
        : undefined
    return { close, before, prepared, after: block ? COMMIT : undefined }
  }

  async rollback(): Promise<void> {
    await this.connection.executeQuery(CompiledQuery.raw('rollback'))
  }

  release(clean: boolean): void {
    this.#session.release(clean)
  }
}

function hasContents({ begin, scope, setRole }: Envelope): boolean {
  return scope !== undefined || begin !== undefined || setRole !== undefined
}
