import { startEmbeddedServer } from '../../scripts/embedded-server.js'
import { type Example, setUpExample } from './set-up-example.js'

/** Without a host, pg would choose one. */
function namesServer(text: string): boolean {
  const url = /^postgres(ql)?:/.test(text) && URL.canParse(text) ? new URL(text) : undefined
  return Boolean(url?.host || url?.searchParams.get('host'))
}

async function run(use: (example: Example) => Promise<void>): Promise<void> {
  const given = process.env.DATABASE_URL
  if (given && !namesServer(given)) {
    throw new Error('DATABASE_URL must have the form postgres://user:password@host:5432/database.')
  }
  console.log(given ? 'Making a scratch database at DATABASE_URL.' : 'Starting an embedded PostgreSQL.')
  const cluster = given ? { url: given, stop: undefined } : await startEmbeddedServer()
  try {
    const example = await setUpExample(cluster.url)
    await use(example).finally(example.drop)
  } finally {
    await cluster.stop?.()
  }
}

/** Calls `use` with a scratch copy of the example, at DATABASE_URL or on an embedded server, and removes it. */
export async function withExample(use: (example: Example) => Promise<void>): Promise<void> {
  try {
    await run(use)
  } catch (error) {
    const { message, errors } = error as AggregateError
    console.error(`error: ${message || errors?.[0]?.message}`)
    process.exitCode = 2
  }
}
