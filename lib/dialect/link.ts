import { CompiledQuery, type DatabaseConnection, type QueryResult } from 'kysely'
import type { Scope } from './scope.js'
import type { StatementKind } from './statement-kind.js'

/** Kysely 0.29 passes an abort signal along with each call. 0.28 passes nothing. */
export interface CallOptions {
  readonly signal?: AbortSignal | undefined
}

/** The part of a driver's connection that is the same in Kysely 0.28 and 0.29, and what 0.29 adds. */
export interface DriverConnection {
  executeQuery<R>(query: CompiledQuery, options?: CallOptions): Promise<QueryResult<R>>
  streamQuery<R>(
    query: CompiledQuery,
    chunkSize: number,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>>
  cancelQuery?(provider: ControlProvider): Promise<void>
  killSession?(provider: ControlProvider): Promise<void>
  collectSessionInfo?(): Promise<void>
}

export type ControlProvider = (consumer: (connection: DatabaseConnection) => Promise<void>) => Promise<void>

/** What has to reach the server ahead of a statement. With `kind` alone, the statement goes as it is. */
export interface Envelope {
  readonly kind: StatementKind
  /** The BEGIN of the statement's transaction, if that is yet to be sent. */
  readonly begin?: string | undefined
  /** The settings that it runs under. They last until its transaction ends. */
  readonly scope?: Scope | undefined
  /** In place of `scope`: the statement that sets the role alone. */
  readonly setRole?: string | undefined
}

export type TransactionStatus = 'idle' | 'open' | 'failed'

/** One physical connection, on loan from its pool. It is used for one statement at a time. */
export interface Link {
  /** The driver's own connection, for hooks and for cancelling: no scope, and no log. */
  readonly connection: DriverConnection
  /** The role that the pool gives this connection. It is read only for a registry that names none. */
  readonly givenRole: string | undefined
  readonly status: TransactionStatus
  /** Whether the last COMMIT found its transaction failed, so that PostgreSQL rolled it back. */
  readonly rolledBack: boolean
  /** The statement runs after all of its envelope and in one transaction with it, or does not run. */
  run<R>(query: CompiledQuery, envelope: Envelope, options?: CallOptions): Promise<QueryResult<R>>
  /** As `run`. A scoped stream needs a transaction: one that is open, or the one that `envelope` begins. */
  stream<R>(
    query: CompiledQuery,
    chunkSize: number,
    envelope: Envelope,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>>
  /** Ends any transaction. If it rejects, the link must be released as unclean. */
  rollback(): Promise<void>
  /** An unclean link is closed, as far as the driver lets it be. */
  release(clean: boolean): void | Promise<void>
}

/** A driver's pool, which lends links. */
export interface LinkSource {
  open(options?: CallOptions): Promise<void>
  acquire(options?: CallOptions): Promise<Link>
  /** Closes the pool, whether or not it was opened. */
  close(options?: CallOptions): Promise<void>
}

export const BARE_QUERY: Envelope = { kind: 'query' }

/** Runs a query of our own that gives one value. A plugin or a driver may have renamed its column. */
export async function readText(link: Link, sql: string, parameters: unknown[] = []): Promise<string> {
  const { rows } = await link.run<object>(CompiledQuery.raw(sql, parameters), BARE_QUERY)
  return String(Object.values(rows[0] ?? {})[0])
}

/** The role that a connection's options or hooks have switched it to, if any. */
export async function readGivenRole(link: Link): Promise<string | undefined> {
  const role = await readText(link, "select pg_catalog.current_setting('role')")
  return role === 'none' ? undefined : role
}
