import type { Pool } from 'pg'
import { invalidArgument } from '../base/invalid-argument.js'
import { RlsError } from '../base/rls-error.js'
import { describeError } from './describe-error.js'

const CONNECT_TIMEOUT_SECONDS = 10
const FORM = 'postgres://user:password@host:5432/database'

function refuse(message: string): never {
  throw invalidArgument(message)
}

/** pg would fill in what is missing, and a migration would then run on a database that nobody named. */
function readUrl(text: string, source: string): { place: string; timeout: number } {
  if (!/^postgres(ql)?:\/\//i.test(text)) refuse(`${source} must have the form ${FORM}.`)
  // A socket's URL has no host before its path, which URL does not accept after a user name.
  const spelt = text.replace(/@\/(?=[^@]*$)/, '@no-host/')
  const url = URL.canParse(spelt) ? new URL(spelt) : undefined
  // An unescaped / ? or # in a password makes the user the host, and leaves the @ further on.
  if (!url || `${url.pathname || url.search}${url.hash}`.includes('@')) {
    refuse(
      `${source} is not a valid URL. Its form is ${FORM}, with any / ? # or @ in the password percent-encoded.`,
    )
  }
  const host = url.searchParams.get('host') || (spelt === text ? url.host : '')
  if (!host) refuse(`${source} names no host. Its form is ${FORM}; for a socket, add ?host=/its/folder.`)
  const timeout = Number(url.searchParams.get('connect_timeout') ?? CONNECT_TIMEOUT_SECONDS)
  if (!(timeout >= 0)) refuse(`connect_timeout in ${source} must be a number of seconds.`)
  return { place: `${host}${url.pathname}`, timeout }
}

async function loadPool(): Promise<typeof Pool> {
  try {
    return (await import('pg')).default.Pool
  } catch (error) {
    if (!/MODULE_NOT_FOUND$/.test(`${(error as { code?: unknown }).code}`)) throw error
    throw new RlsError('RLS_CONNECTION_FAILED', 'This command connects through pg: run `npm install pg`.')
  }
}

/** A pool that has connected once. `source` says where the URL came from, since it is never printed. */
export async function connect(url: string, source: string): Promise<Pool> {
  const { place, timeout } = readUrl(url, source)
  const PgPool = await loadPool()
  const pool = new PgPool({
    connectionString: url,
    connectionTimeoutMillis: timeout * 1000,
    fallback_application_name: 'kysely-rls',
  })
  // A lost connection fails the statement that uses it. Unheard, its event would end the process.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}))
  try {
    ;(await pool.connect()).release()
    return pool
  } catch (error) {
    const cause = describeError(error).replace(
      /^SASL: .*password must be.*/,
      'the server asks for a password',
    )
    throw new RlsError('RLS_CONNECTION_FAILED', `Could not connect to ${place}: ${cause}`, { cause: error })
  }
}
