import type { EventEmitter } from 'node:events'

// All that the dialect uses of pg, by shape, so that pg need not be installed. It is the surface that
// pg-cursor and pg-query-stream use too.

export interface PgResult {
  readonly command: string | null
  readonly rowCount: number | null
  readonly rows: unknown[]
}

export interface ParseMessage {
  readonly text: string
  readonly name?: string | undefined
  readonly types?: readonly unknown[] | undefined
}

export interface BindMessage {
  readonly portal?: string | undefined
  readonly statement?: string | undefined
  readonly values?: readonly unknown[] | undefined
  /** Turns a JavaScript value into a parameter. */
  readonly valueMapper?: ((value: unknown) => unknown) | undefined
}

/** The methods that write a message of PostgreSQL's protocol, and the one that hands on an answer. */
export interface PgMessages {
  query(text: string): void
  parse(message: ParseMessage): void
  bind(message?: BindMessage): void
  describe(message: { type: 'P' | 'S' }): void
  execute(message?: object): void
  sync(): void
  emit(event: string, message?: unknown): boolean
}

/** pg's `client.connection`. */
export interface PgProtocol extends PgMessages, Pick<EventEmitter, 'prependListener'> {
  readonly stream: { cork?(): void; uncork?(): void; destroy?(): void }
  close(message: { type: 'S'; name: string }): void
}

export interface PgCursor extends Partial<Pick<EventEmitter, 'on'>> {
  readonly text?: string
  callback?: (error: unknown) => void
  read(count: number): Promise<unknown[]>
  close(): Promise<void>
}

/** A client of a pool. Only `query` and `release` can be counted on. */
export interface PgClient extends Partial<Pick<EventEmitter, 'on'>> {
  query(text: string, values: readonly unknown[]): Promise<PgResult>
  query(cursor: PgCursor): PgCursor
  release(destroy?: boolean): void
  readonly processID?: number
  readonly connection?: PgProtocol
  readonly native?: unknown
  readonly pipeline?: boolean
  readonly readyForQuery?: boolean
  getTransactionStatus?(): string | null
}

export const MESSAGES: readonly (keyof PgMessages)[] = [
  'query',
  'parse',
  'bind',
  'describe',
  'execute',
  'sync',
  'emit',
]

/** Undefined for a client that is not pg's JavaScript one in its usual mode. */
export function protocolOf(client: PgClient): PgProtocol | undefined {
  const protocol = client.connection
  if (client.native || client.pipeline || !client.on || !protocol?.stream) return undefined
  return [...MESSAGES, 'close' as const].every((name) => typeof protocol[name] === 'function')
    ? protocol
    : undefined
}
