import { randomBytes } from 'node:crypto'
import pg from 'pg'
import { onExit } from '../../scripts/on-exit.js'

// What an administrator does once for a real deployment, here under names that are used only once.

export interface Provisioned {
  /** Owns the tables and runs the migrations. It is no superuser. */
  readonly ownerUrl: string
  /** The app's login: no owner, no superuser, and no rights but to switch to the two roles. */
  readonly appUrl: string
  /** The cluster's own login, in this database. */
  readonly adminUrl: string
  /** Whether `tracker_support` has BYPASSRLS, which only an administrator can give. */
  readonly hasBypassRls: boolean
  /** Removes the database and the roles that were made for it. Ctrl-C does so too. */
  drop(): Promise<void>
}

const PREFIX = 'tracker_scratch_'
/** The committed migrations name these, so every copy of the example in a cluster shares them. */
const SHARED_ROLES = ['tracker_user', 'tracker_support', 'tracker_backup']
const MARK = 'Made for a scratch copy of the kysely-rls example'
const TURN_LOCK = 0x6b726c73

/** Copies of the example take turns, so that none drops a role that another is about to use. */
async function administer<T>(url: string, work: (client: pg.Client) => Promise<T>): Promise<T> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 10_000 })
  await client.on('error', () => {}).connect()
  try {
    await client.query('select pg_advisory_lock($1)', [TURN_LOCK])
    return await work(client)
  } finally {
    await client.end()
  }
}

function failedWith(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as { code: string }).code)
}

async function createSharedRoles(client: pg.Client, superuser: boolean): Promise<void> {
  for (const role of SHARED_ROLES) {
    const { rowCount } = await client.query('select from pg_roles where rolname = $1', [role])
    if (rowCount) continue
    const attributes = role === 'tracker_support' && superuser ? 'nologin bypassrls' : 'nologin'
    await client.query(`create role ${role} ${attributes}; comment on role ${role} is '${MARK}'`)
  }
}

async function remove(client: pg.Client, name: string): Promise<void> {
  await client.query(`drop database if exists ${name} with (force)`)
  await client.query(`drop role if exists ${name}_app, ${name}_owner`)
  const { rows } = await client.query<{ rolname: string }>(
    `select rolname from pg_roles
     where rolname = any($1) and shobj_description(oid, 'pg_authid') = $2
       and not exists (select from pg_database where starts_with(datname, $3))`,
    [SHARED_ROLES, MARK, PREFIX],
  )
  for (const { rolname } of rows) {
    // Someone may have migrated a database of their own with it since, or be its only administrator.
    await client.query(`drop role ${rolname}`).catch((error) => {
      if (!failedWith(error, '2BP01', '42501')) throw error
    })
  }
}

/** Creates an empty database and its logins. `clusterUrl` needs CREATEDB and CREATEROLE. */
export async function provision(clusterUrl: string): Promise<Provisioned> {
  const name = PREFIX + randomBytes(4).toString('hex')
  const password = randomBytes(16).toString('hex')
  const urlFor = (login?: string): string => {
    const url = new URL(clusterUrl)
    url.pathname = `/${name}`
    if (!login) return url.href
    for (const key of ['user', 'password']) url.searchParams.delete(key)
    if (url.host) Object.assign(url, { username: login, password })
    else url.search += `&user=${login}&password=${password}`
    return url.href
  }

  let started = false
  const created = administer(clusterUrl, async (client) => {
    const { rows } = await client.query(
      'select rolsuper, rolcreatedb and rolcreaterole as able from pg_roles where rolname = current_user',
    )
    const [{ rolsuper, able }] = rows
    if (!rolsuper && !able) {
      throw new Error('The example needs a login with CREATEDB and CREATEROLE, to make its scratch database.')
    }
    started = true
    await createSharedRoles(client, rolsuper)
    await client.query(`
      create role ${name}_owner login password '${password}' in role ${SHARED_ROLES};
      create role ${name}_app login noinherit password '${password}' in role tracker_user, tracker_support;
      ${rolsuper ? '' : `grant ${name}_owner, ${name}_app to current_user`}`)
    await client.query(`create database ${name} owner ${name}_owner`)
    // Before PostgreSQL 15 every role may create objects in `public`.
    if (rolsuper) {
      await administer(urlFor(), (inside) =>
        inside.query(
          `alter schema public owner to ${name}_owner; revoke create on schema public from public`,
        ),
      )
    }
    const exempt = await client.query(
      "select from pg_roles where rolname = 'tracker_support' and rolbypassrls",
    )
    return exempt.rowCount === 1
  })
  const drop = onExit(async () => {
    await created.catch(() => {})
    if (started) await administer(clusterUrl, (client) => remove(client, name))
  })

  try {
    const hasBypassRls = await created
    return {
      ownerUrl: urlFor(`${name}_owner`),
      appUrl: urlFor(`${name}_app`),
      adminUrl: urlFor(),
      hasBypassRls,
      drop,
    }
  } catch (error) {
    await drop()
    throw error
  }
}
