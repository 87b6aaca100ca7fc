import { randomBytes } from 'node:crypto'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import { onExit } from '../../scripts/on-exit.js'
import { serverUrl } from './server.js'

/** `owner` owns the database and has CREATEROLE alone, as managed hosts give. */
export const LOGINS = ['superuser', 'owner'] as const
export type Login = (typeof LOGINS)[number]
export type ScratchDatabase = Awaited<ReturnType<typeof scratchDatabase>>

const PASSWORD = 'spec-password'
const open = new Set<() => Promise<void>>()

async function onConnection<T>(url: string, work: (client: pg.Client) => Promise<T>) {
  const client = new pg.Client(url)
  await client.connect()
  try {
    return await work(client)
  } finally {
    await client.end()
  }
}

/** Runs SQL on a connection of its own, and gives the last statement's rows. */
export function queryUrl(url: string, text: string, values?: unknown[]): Promise<any[]> {
  return onConnection(url, async (client) => [await client.query(text, values)].flat().at(-1)!.rows)
}

const versions = new Map<string, number>()

async function majorVersion(url: string) {
  if (!versions.has(url)) {
    versions.set(url, Number.parseInt((await queryUrl(url, 'show server_version'))[0].server_version, 10))
  }
  return versions.get(url)!
}

/** An empty database. `drop()` removes it, its pools, and every role named through `role()`. */
export async function scratchDatabase(login: Login = 'superuser', server?: string) {
  const clusterUrl = server ?? (await serverUrl())
  const name = `spec_${randomBytes(4).toString('hex')}`
  const pools: pg.Pool[] = []
  const role = (suffix: string) => `${name}_${suffix}`
  const urlFor = (user?: string) => {
    const url = new URL(clusterUrl)
    url.pathname = `/${name}`
    if (user) Object.assign(url, { username: encodeURIComponent(user), password: PASSWORD })
    return url.href
  }

  let created: Promise<number> | undefined
  const remove = onExit(async () => {
    await created?.catch(() => {})
    // A pool with a leaked connection never ends, and the forced drop below cuts that connection.
    const ended = Promise.all(pools.filter((pool) => !pool.ending).map((pool) => pool.end()))
    await Promise.race([ended, new Promise((resolve) => setTimeout(resolve, 1000).unref())])
    await onConnection(clusterUrl, async (client) => {
      await client.query(`drop database if exists ${name} with (force)`)
      const { rows } = await client.query('select rolname from pg_roles where starts_with(rolname, $1)', [
        role(''),
      ])
      const names = rows.map(({ rolname }) => pg.escapeIdentifier(rolname))
      // From 16 a role cannot go before the roles whose memberships it granted.
      const last = pg.escapeIdentifier(role('owner'))
      const ordered = [...names.filter((n) => n !== last), ...names.filter((n) => n === last)]
      await client.query(ordered.map((n) => `drop role ${n}`).join(';'))
    })
  })
  const drop = async () => {
    open.delete(drop)
    await remove()
  }
  open.add(drop)

  const owner = login === 'owner' ? role('owner') : undefined
  created = (async () => {
    const version = await majorVersion(clusterUrl)
    // Copying the template's files takes half the time of the default since 15, which logs every page.
    const options = `${owner ? `owner ${owner}` : ''} ${version >= 15 ? 'strategy file_copy' : ''}`
    await onConnection(clusterUrl, async (client) => {
      if (owner) await client.query(`create role ${owner} login createrole password '${PASSWORD}'`)
      await client.query(`create database ${name} ${options}`)
    })
    return version
  })()
  const version = await created
  const url = urlFor(owner)
  const adminUrl = urlFor()
  // Before 15 the schema `public` belongs to the superuser.
  if (owner) await queryUrl(adminUrl, `alter schema public owner to ${owner}`)

  const pool = (config: pg.PoolConfig = {}) => {
    const created = new pg.Pool({ connectionString: url, max: 4, ...config })
    created.on('error', () => {})
    pools.push(created)
    return created
  }

  return {
    name,
    /** The server's major version. */
    version,
    /** The URL of the login under test, and a superuser's for the same database. */
    url,
    adminUrl,
    /** A role name that no other spec uses. */
    role,
    pool,
    /** Plain Kysely, with no RLS dialect. */
    kysely: <DB = any>(connectionString = url) =>
      new Kysely<DB>({ dialect: new PostgresDialect({ pool: pool({ connectionString }) }) }),
    query: (text: string, values?: unknown[]) => queryUrl(url, text, values),
    admin: (text: string, values?: unknown[]) => queryUrl(adminUrl, text, values),
    /** Creates a login role, and gives its name and URL. */
    async createLogin(suffix: string, attributes = '') {
      const quoted = pg.escapeIdentifier(role(suffix))
      await queryUrl(clusterUrl, `create role ${quoted} login password '${PASSWORD}' ${attributes}`)
      return { name: role(suffix), url: urlFor(role(suffix)) }
    },
    drop,
  }
}

export async function dropScratchDatabases() {
  for (const drop of [...open].reverse()) await drop()
}
