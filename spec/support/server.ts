import { delimiter } from 'node:path'
import { type EmbeddedServer, startEmbeddedServer } from '../../scripts/embedded-server.js'

/** The databases are small and short-lived, so the server does as little for them as it can. */
const SETTINGS = {
  max_connections: '400',
  shared_buffers: '48MB',
  autovacuum: 'off',
  synchronous_commit: 'off',
  full_page_writes: 'off',
  wal_level: 'minimal',
  max_wal_senders: '0',
}

let started: Promise<{ url: string; stop?: () => Promise<unknown> }> | undefined

async function start() {
  if (process.env.MOCHA_WORKER_ID) return { url: process.env.SPEC_SERVER_URL! }
  if (process.env.TEST_DOCKER) {
    const { PostgreSqlContainer } = await import('@testcontainers/postgresql')
    const container = await new PostgreSqlContainer('postgres:18').start().catch((error) => {
      throw new Error(`test:docker needs a running Docker engine; \`npm test\` needs none. ${error.message}`)
    })
    return { url: container.getConnectionUri(), stop: () => container.stop() }
  }
  const url = process.env.TEST_DATABASE_URL
  if (url) return { url }
  const server = await startEmbeddedServer({ settings: SETTINGS })
  // pg_dump has to be as new as the server.
  process.env.PATH = `${server.bin}${delimiter}${process.env.PATH}`
  return server
}

/** A superuser's URL for the server that all specs share. */
export async function serverUrl() {
  started ??= start()
  return (await started).url
}

/**
 * A server for the specs of one suite alone, as a function that gives its URL. A change to a role or a database
 * makes PostgreSQL drop cached plans on the whole server, so a spec that counts on them cannot share one.
 */
export function privateServer() {
  let server: EmbeddedServer
  before(async function () {
    server = await startEmbeddedServer({ settings: SETTINGS })
    // Added now, it comes after the suite's own hooks, which still need the server.
    this.test!.parent!.afterAll(() => server.stop())
  })
  return () => server.url
}

export async function stopServer() {
  await (await started)?.stop?.()
}
