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
  const server = given ? undefined : await startEmbeddedServer()
  console.log(
    server
      ? `Started PostgreSQL ${server.version} (${server.source}).`
      : 'Making a scratch database at DATABASE_URL.',
  )
  try {
    const example = await setUpExample(server?.url ?? `${given}`)
    await use(example).finally(example.drop)
  } finally {
    await server?.stop()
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
