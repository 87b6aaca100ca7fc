import { connect, Socket } from 'node:net'
import { expect } from 'chai'
import { Kysely, PostgresDialect } from 'kysely'
import { PostgresJSDialect } from 'kysely-postgres-js'
import pg from 'pg'
import Cursor from 'pg-cursor'
import postgres from 'postgres'
import { RlsDialect } from '../../../lib/index.js'
import { type Ledger, type Tables, until, visibleTenants } from './ledger.js'

export const PG_STACKS = ['pg', 'pg with prepare', 'wrapped pg'] as const
export const STACKS = [...PG_STACKS, 'postgres.js'] as const
export type StackName = (typeof STACKS)[number]
export type Stack = ReturnType<typeof openStack>

interface Options {
  url?: string
  max?: number
  /** pg's own options. */
  pool?: pg.PoolConfig
  /** Session settings. */
  settings?: Record<string, string>
  /** `PostgresDialect`'s config. */
  config?: object
  /** Is told of each socket that the driver opens. */
  onSocket?: (socket: Socket) => void
}

// Only in a transaction's first statement are the two times equal.
const SESSION_STATE = `select current_user = session_user as login, now() = statement_timestamp() as idle,
  coalesce(current_setting('rls.tenant', true), '') as tenant`
export const CLEAN = { login: true, idle: true, tenant: '' }

/** The state of as many sessions as the pool may hold, all borrowed at once. */
export async function sessionStates(pool: pg.Pool) {
  await until(() => pool.idleCount === pool.totalCount, 'every connection is back in the pool')
  const clients = await Promise.all(Array.from({ length: pool.options.max }, () => pool.connect()))
  try {
    // A client that is still busy was given back too early.
    return await Promise.all(
      clients.map(async (client: any) =>
        client.readyForQuery === false
          ? 'busy'
          : (await client.query({ text: SESSION_STATE, query_timeout: 20_000 })).rows[0],
      ),
    )
  } finally {
    for (const client of clients) client.release()
  }
}

function overPg(
  name: StackName,
  { rls }: Ledger,
  { url, max, settings = {}, onSocket, ...options }: Options,
) {
  const pool = new pg.Pool({
    connectionString: url,
    max,
    options: Object.entries(settings)
      .map(([setting, value]) => `-c ${setting}=${value}`)
      .join(' '),
    stream: () => {
      const socket = new Socket()
      onSocket?.(socket)
      return socket
    },
    ...options.pool,
  }).on('error', () => {})
  // As with any use of PostgresDialect, a borrowed client's error event is the application's to hear.
  if (name === 'wrapped pg') pool.on('connect', (client) => client.on('error', () => {}))
  const config = { pool, cursor: Cursor, ...options.config }
  return {
    pool,
    dialect:
      name === 'wrapped pg'
        ? new RlsDialect({ dialect: new PostgresDialect(config), rls })
        : new RlsDialect({ ...config, rls, prepare: name === 'pg with prepare' }),
    states: () => sessionStates(pool),
    /** A leaked connection would keep the pool from ending, and hide the failure behind a timeout. */
    close: async () => void (pool.ending || pool.end()),
  }
}

function overPostgresJs({ rls }: Ledger, { url, max, settings, onSocket, config }: Options) {
  const { hostname, port } = new URL(url!)
  const client = postgres(url!, {
    max,
    onnotice: () => {},
    backoff: () => 0,
    connection: settings,
    socket: () => {
      const socket = connect({ host: hostname, port: Number(port || 5432), noDelay: true })
      onSocket?.(socket)
      return socket
    },
  } as any)
  return {
    pool: undefined as never as pg.Pool,
    client,
    dialect: new RlsDialect({ dialect: new PostgresJSDialect({ postgres: client, ...config }), rls }),
    async states() {
      const reserved = []
      while (reserved.length < max!) reserved.push(await client.reserve())
      const states = await Promise.all(reserved.map(async (one) => (await one.unsafe(SESSION_STATE))[0]))
      for (const one of reserved) one.release()
      return states
    },
    close: () => client.end({ timeout: 0 }),
  }
}

/** A driver, a pool of one unless `max` says otherwise, and the dialect over them. */
export function openStack(name: StackName, ledger: Ledger, given: Options = {}) {
  const options = { url: ledger.url, max: 1, ...given }
  const stack = name === 'postgres.js' ? overPostgresJs(ledger, options) : overPg(name, ledger, options)
  const db = new Kysely<Tables>({ dialect: stack.dialect })
  return {
    ...stack,
    db,
    /** The pool has all its connections, nothing is left on them, and it scopes the next caller. */
    async expectWhole() {
      // Left to itself, postgres.js never gets over a backend that was killed mid-statement.
      if (name === 'postgres.js') await db.connection().execute(async () => {})
      expect(await stack.states()).to.deep.equal(Array(options.max).fill(CLEAN))
      expect(await ledger.rls.run({ tenant: 3 }, () => visibleTenants(db))).to.deep.equal([3])
    },
  }
}

/** `openStack` for the specs of one suite, which closes what they open. */
export function stackOpener(name: StackName, ledger: () => Ledger) {
  const opened: Stack[] = []
  afterEach(() => Promise.all(opened.splice(0).map((stack) => stack.close())))
  return (options?: Options) => {
    opened.push(openStack(name, ledger(), options))
    return opened.at(-1)!
  }
}
