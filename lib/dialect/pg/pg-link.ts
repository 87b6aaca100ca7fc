import {
  CompiledQuery,
  type PostgresDialectConfig,
  PostgresDriver,
  type PostgresPool,
  type QueryResult,
} from 'kysely'
import { type CallOptions, type DriverConnection, type Envelope, joinStatements, type Link } from '../link.js'
import type { PgCursor, PgResult } from './pg-internals.js'
import type { PgSession } from './pg-session.js'
import { type Preparing, sendEnveloped } from './send-enveloped.js'

/**
 * Kysely's own connection over a stand-in for the pg client. Results, errors, streams and cancellation
 * stay Kysely's, whichever its version, and the stand-in adds the envelope on the way to the wire.
 */
export class PgLink implements Link {
  connection!: DriverConnection
  readonly send: Link['send']
  readonly session: PgSession
  readonly #preparing: Preparing
  #envelope: Envelope | undefined

  private constructor(session: PgSession, preparing: Preparing) {
    this.session = session
    this.#preparing = preparing
    this.send = session.internals && ((query, envelope, options) => this.#send(query, envelope, options))
  }

  static async create(
    session: PgSession,
    pool: PostgresPool,
    config: PostgresDialectConfig,
    preparing: Preparing,
  ): Promise<PgLink> {
    const link = new PgLink(session, preparing)
    const client = {
      processID: session.client.processID,
      query: (query: string | PgCursor, values: readonly unknown[] = []) =>
        typeof query === 'string' ? link.#query(query, values) : session.openCursor(query),
    }
    // Kysely 0.29 cancels a query through a client of its own, which it makes from these two.
    const { Client, options } = pool as { Client?: unknown; options?: unknown }
    const driver = new PostgresDriver({
      ...config,
      onCreateConnection: undefined,
      onReserveConnection: undefined,
      pool: { Client, options, connect: async () => client },
    } as never)
    await driver.init()
    link.connection = await driver.acquireConnection()
    return link
  }

  #send<R>(query: CompiledQuery, envelope: Envelope, options?: CallOptions): Promise<QueryResult<R>> {
    this.#envelope = envelope
    return this.connection.executeQuery(query, options)
  }

  #query(text: string, values: readonly unknown[]): Promise<PgResult> {
    const envelope = this.#envelope
    this.#envelope = undefined
    return envelope
      ? sendEnveloped(this.session, this.#preparing, envelope, text, values)
      : this.session.query(text, values)
  }

  async script(statements: readonly string[]): Promise<void> {
    // A client that we do not know may take only one statement at a time.
    for (const sql of this.send ? [joinStatements(statements)] : statements) {
      await this.connection.executeQuery(CompiledQuery.raw(sql))
    }
  }

  async rollback(): Promise<void> {
    await this.script(['rollback'])
  }

  release(clean: boolean): void {
    this.#envelope = undefined
    this.session.lent = false
    this.session.client.release(!(clean && this.session.clean))
  }
}
