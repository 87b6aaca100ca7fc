import { startEmbeddedServer } from '../../scripts/embedded-server.js'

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
  return url ? { url } : startEmbeddedServer({ settings: { max_connections: '400' } })
}

/** A superuser's URL for the server that all specs share. */
export async function serverUrl() {
  started ??= start()
  return (await started).url
}

export async function stopServer() {
  await (await started)?.stop?.()
}
