import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PGlite } from '@electric-sql/pglite'
import * as kysely from 'kysely'
import { PostgresJSDialect } from 'kysely-postgres-js'
import Cursor from 'pg-cursor'
import postgres from 'postgres'
import { RlsDialect } from '../../lib/index.js'
import { RlsMigrationProvider } from '../../lib/migration/index.js'
import { Migrator } from '../support/migrate.js'
import { type Login, scratchDatabase } from '../support/scratch-database.js'

/** An empty database, and a way to reach it through one driver. */
export type Fixture = Awaited<ReturnType<typeof serverFixture>>

export interface TestDriver {
  name: string
  /** Whether it has a cursor of its own. */
  streams: boolean
  /** The logins that it is tried with. */
  logins: readonly Login[]
  open(login?: Login, server?: string): Promise<Fixture>
}

function fixtureOf(base: {
  role(suffix: string): string
  /** Runs a script as the login under test, or as a superuser. Gives the last statement's rows. */
  query(text: string): Promise<any[]>
  admin(text: string): Promise<any[]>
  config(max: number): object
  close(): Promise<unknown>
}) {
  const folder = mkdtempSync(join(tmpdir(), 'kysely-rls-spec-'))
  const connect = (rls, { max = 2, log = undefined, plugins = undefined, ...more }: any = {}) => {
    const dialect = new RlsDialect<any, any>({ ...base.config(max), rls, ...more })
    return { dialect, db: new kysely.Kysely<any>({ dialect, log, plugins }) }
  }
  return {
    ...base,
    connect,
    /** Migrates to the registry, with the administrator's part done first. */
    async migrate(rls, bypassRole?: string) {
      if (bypassRole) {
        const [{ login }] = await base.query('select session_user as login')
        await base.admin(`create role ${bypassRole} bypassrls; grant ${bypassRole} to ${login}`)
      }
      const db = new kysely.Kysely({ dialect: connect(rls, { max: 1 }).dialect.unscoped() })
      const provider = new RlsMigrationProvider({ rls, folder, generate: true })
      const migrator = new Migrator({ db, provider })
      const { error } = await migrator.migrateToLatest()
      if (error) throw error
      return migrator
    },
    async close() {
      rmSync(folder, { recursive: true, force: true })
      await base.close()
    },
  }
}

async function serverFixture(
  login: Login | undefined,
  server: string | undefined,
  config: (database, max: number, onClose) => object,
) {
  const database = await scratchDatabase(login, server)
  const closers: (() => Promise<unknown>)[] = []
  return {
    database,
    ...fixtureOf({
      ...database,
      config: (max) => config(database, max, (closer) => closers.push(closer)),
      close: () => Promise.all(closers.map((closer) => closer())).then(database.drop),
    }),
  }
}

/** Kysely has a dialect for PGlite from 0.29. This one for 0.28 does nothing to keep callers apart. */
function pgliteDialect(pglite: PGlite): kysely.Dialect {
  const { PGliteDialect } = kysely as any
  if (PGliteDialect) return new PGliteDialect({ pglite })
  const connection = {
    async executeQuery({ sql, parameters }) {
      const { rows, affectedRows = 0 } = await pglite.query(sql, parameters)
      return { rows, numAffectedRows: BigInt(affectedRows) }
    },
  }
  return Object.assign(new kysely.PostgresDialect({} as any), {
    createDriver: () =>
      Object.assign(new kysely.DummyDriver(), { acquireConnection: async () => connection }),
  })
}

// It takes seconds to start, so all specs share one.
let sharedPglite: Promise<PGlite> | undefined
let pgliteFixtures = 0

export async function closePglite() {
  await (await sharedPglite)?.close()
  sharedPglite = undefined
}

async function pgliteFixture() {
  sharedPglite ??= PGlite.create()
  const pglite = await sharedPglite
  const prefix = `fixture${++pgliteFixtures}`
  const query = async (text: string) => (await pglite.exec(text)).at(-1)!.rows
  return fixtureOf({
    role: (suffix) => `${prefix}_${suffix}`,
    query,
    admin: query,
    config: () => ({ dialect: pgliteDialect(pglite) }),
    close: () =>
      query('drop schema public cascade; create schema public; grant usage on schema public to public'),
  }) as Fixture
}

const onServer = (name: string, logins: readonly Login[], config): TestDriver => ({
  name,
  logins,
  streams: true,
  open: (login = logins[0], server) => serverFixture(login, server, config),
})

export const PG = onServer('pg', ['superuser', 'owner'], (database, max) => ({
  pool: database.pool({ max }),
  cursor: Cursor,
}))

export const DRIVERS: TestDriver[] = [
  PG,
  onServer('pg with prepare', ['owner'], (database, max) => ({
    pool: database.pool({ max }),
    cursor: Cursor,
    prepare: true,
  })),
  onServer('a wrapped PostgresDialect', ['superuser'], (database, max) => ({
    dialect: new kysely.PostgresDialect({ pool: database.pool({ max }), cursor: Cursor }),
  })),
  onServer('postgres.js', ['superuser'], (database, max, onClose) => {
    const client = postgres(database.url, { max, onnotice: () => {} })
    onClose(() => client.end({ timeout: 1 }))
    return { dialect: new PostgresJSDialect({ postgres: client }) }
  }),
  { name: 'PGlite', streams: false, logins: ['superuser'], open: pgliteFixture },
]

/** Declares the same suite for each driver and each of its logins. */
export function describeDrivers(
  title: string,
  suite: (open: () => Promise<Fixture>, driver: TestDriver) => void,
) {
  for (const driver of DRIVERS) {
    for (const login of driver.logins) {
      describe(`${title} (${driver.name}, ${login})`, () => suite(() => driver.open(login), driver))
    }
  }
}

// In a worker this hook would run after the first file alone, and the next would start PGlite again.
if (!process.env.MOCHA_WORKER_ID) after(closePglite)
