import type { EventEmitter } from 'node:events'

// All that the one-trip path uses of pg, by shape, so that pg need not be installed. It is the surface
// that pg-cursor and pg-query-stream use too.

export interface PgResult {
  readonly command: string | null
  readonly rowCount: number | null
  readonly rows: unknown[]
}

export interface PgProtocol extends EventEmitter {
  readonly stream: { cork?(): void; uncork?(): void; destroy?(): void }
  parse(message: { name?: string; text: string }): void
  bind(message: { statement?: string; values?: readonly unknown[]; binary?: boolean | undefined }): void
  describe(message: { type: 'P' | 'S' }): void
  execute(message?: object): void
  close(message: { type: 'P' | 'S'; name: string }): void
  sync(): void
}

export type PgCallback = (error: unknown, result?: PgResult) => void

export interface PgQuery {
  text: string
  values: readonly unknown[]
  binary?: boolean
  callback: PgCallback
  submit(protocol: PgProtocol): unknown
  prepare(protocol: unknown): void
  handleCommandComplete(message: unknown, protocol: PgProtocol): void
  handleCopyInResponse(protocol: PgProtocol): void
}

export type PgQueryClass = new (text: string, values: readonly unknown[], callback: PgCallback) => PgQuery

export interface PgCursor extends Partial<Pick<EventEmitter, 'on'>> {
  callback?: PgCallback
  read(count: number): Promise<unknown[]>
  close(): Promise<void>
}

/** A client of a pool. Only `query` and `release` can be counted on. */
export interface PgClient extends Partial<Pick<EventEmitter, 'on'>> {
  query(text: string, values: readonly unknown[]): Promise<PgResult>
  query<T extends object>(submittable: T): T
  release(destroy?: boolean): void
  readonly processID?: number
  readonly connection?: PgProtocol
  readonly native?: unknown
  readonly pipeline?: boolean
  readonly readyForQuery?: boolean
  getTransactionStatus?(): string | null
}

export interface PgInternals {
  readonly protocol: PgProtocol
  readonly Query: PgQueryClass
  /** Turns a JavaScript value into a parameter, as pg does. */
  readonly toParameter: (value: unknown) => unknown
}

const MESSAGES = ['parse', 'bind', 'describe', 'execute', 'close', 'sync'] as const

/** Undefined for a client that is not pg's JavaScript one in its usual mode: that one takes the BEGIN path. */
export function findInternals(client: PgClient): PgInternals | undefined {
  const protocol = client.connection
  const { Query } = client.constructor as { Query?: PgQueryClass }
  if (client.native || client.pipeline || !client.on || !protocol?.stream || typeof Query !== 'function')
    return undefined
  if (MESSAGES.some((message) => typeof protocol[message] !== 'function')) return undefined

  // The client does not lead to pg's value mapper, but a query hands it to whatever it binds on.
  let toParameter: PgInternals['toParameter'] | undefined
  const recorder = {
    ...Object.fromEntries(MESSAGES.map((message) => [message, () => {}])),
    bind: (message: { valueMapper?: PgInternals['toParameter'] }) => {
      toParameter = message.valueMapper
    },
  }
  try {
    new Query('', [], () => {}).prepare(recorder)
  } catch {
    return undefined
  }
  return toParameter && { protocol, Query, toParameter }
}
