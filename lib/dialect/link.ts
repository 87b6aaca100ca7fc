import type { CompiledQuery, DatabaseConnection, QueryResult } from 'kysely'
import type { Scope } from './scope.js'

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

/** What goes with a statement to scope it. */
export type Envelope =
  /** Outside a transaction: these settings, for this statement alone. */
  | { readonly scope: Scope }
  /** Statements of our own, to run ahead of it and after it. */
  | { readonly before: readonly string[]; readonly after: readonly string[] }

/** One physical connection, on loan from its pool. */
export interface Link {
  /** The driver's own connection: no scope, and no log. */
  readonly connection: DriverConnection
  /** Runs statements of our own, in one round trip where the driver can. */
  script(statements: readonly string[]): Promise<void>
  /** Runs a statement and its envelope in one round trip. A link without it goes step by step. */
  readonly send?: <R>(
    query: CompiledQuery,
    envelope: Envelope,
    options?: CallOptions,
  ) => Promise<QueryResult<R>>
  /** Streams inside a transaction, where the link has a better way than its driver's. */
  readonly stream?: DriverConnection['streamQuery']
  /** Ends any transaction. If it rejects, the link must be released as unclean. */
  rollback(): Promise<void>
  /** An unclean link is closed, as far as the driver lets it be. */
  release(clean: boolean): void | Promise<void>
}

/** A pool of links, shared by a dialect and all that are derived from it. */
export interface LinkSource {
  open(options?: CallOptions): Promise<void>
  acquire(options?: CallOptions): Promise<Link>
  close(options?: CallOptions): Promise<void>
  /** Given by a source that caches plans: tells it to stop. */
  stopPreparing?(): void
}

/** The line break ends any comment that the user's `begin` may carry. */
export function joinStatements(statements: readonly string[]): string {
  return statements.join('\n;')
}
