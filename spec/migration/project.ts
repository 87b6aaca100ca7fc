import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import { check } from '../../lib/check/index.js'
import { createRls, type RlsOptions } from '../../lib/index.js'
import { generate, migrate, RlsMigrationProvider, squash } from '../../lib/migration/index.js'
import { catalogSnapshot } from '../support/catalog-snapshot.js'
import { NO_MIGRATIONS, runMigrator, tempFolder } from '../support/migrate.js'
import { type Login, type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

export const NOTES = `
  create table notes (id serial primary key, org_id integer not null, body varchar(40));
  insert into notes (org_id, body) values (1, 'ours'), (2, 'theirs');`

export const registry = (options: RlsOptions = {}) =>
  createRls<any>(options).withContext({ orgId: 'integer' })
export type Declare = (rls: ReturnType<typeof registry>) => unknown
export const isolateNotes: Declare = (rls) => rls.table('notes').isolateBy('org_id', 'orgId')

export function declared(declare: Declare, options: RlsOptions = {}) {
  const rls = registry(options)
  declare(rls)
  return rls
}

type Step = string | ((db: Kysely<any>) => Promise<unknown>)
const asFunction = (step: Step) => async (db: Kysely<any>) => {
  await (typeof step === 'string' ? sql.raw(step).execute(db) : step(db))
}

export const filesOf = (folder: string) =>
  Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]))

/** Whether the team's own Migrator runs the migrations, or `migrate()` does. */
type Through = 'provider' | 'migrate()'

/** A team's project over time: a database, a folder, a registry that changes, and table migrations. */
export function projectOn(
  scratch: ScratchDatabase,
  role = scratch.role('app'),
  through: Through = 'provider',
) {
  const db = scratch.kysely()
  const folder = tempFolder()
  const tables: Record<string, any> = {}
  const provider = { getMigrations: async () => tables }
  let rls = registry()
  const warnings: string[] = []
  const onWarning = (message: string) => void warnings.push(message)
  const run = async (method: string, { lockTimeout, ...props }: any = {}, ...args: unknown[]) => {
    const options = { rls, folder, provider, lockTimeout, onWarning }
    const action = { migrateToLatest: 'latest', migrateUp: 'up', migrateDown: 'down' }[method] as any
    if (through === 'provider' || !action) {
      return runMigrator(
        scratch,
        { db, provider: new RlsMigrationProvider(options), ...props },
        method,
        ...args,
      )
    }
    return (await migrate({ ...options, db, action, migrator: props })).executed.map(({ name }) => name)
  }

  const project = {
    ...scratch,
    folder,
    app: role,
    warnings,
    check: () => check({ db, rls }),
    /** Replaces the registry, and writes its migration. */
    generate(declare: Declare, options: RlsOptions = {}) {
      rls = declared(declare, { role, ...options })
      return generate({ rls, folder, provider })
    },
    /** Gives a function that discards every migration written since. */
    keepHistory() {
      const [files, names] = [filesOf(folder), Object.keys(tables)]
      return () => {
        for (const name of readdirSync(folder)) rmSync(join(folder, name))
        for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
        for (const name of Object.keys(tables)) if (!names.includes(name)) delete tables[name]
      }
    },
    squash: (options: object = {}) => squash({ rls, folder, provider, ...options }),
    /** Runs this history, as it is now, on another database. */
    migrateOn: (other: ScratchDatabase, options: object = {}) =>
      migrate({ db: other.kysely(), rls, folder, provider, ...options }),
    /** Adds a table migration after all others. */
    tableMigration(up: Step, down?: Step) {
      const names = [...Object.keys(tables), ...readdirSync(folder).filter((f) => f.endsWith('.sql'))]
      const count = Math.max(0, ...names.map((name) => Number.parseInt(name, 10) || 0))
      tables[`${String(count + 1).padStart(4, '0')}_tables`] = {
        up: asFunction(up),
        down: down && asFunction(down),
      }
    },
    latest: (props?: object) => run('migrateToLatest', props),
    up: (props?: object) => run('migrateUp', props),
    down: (props?: object) => run('migrateDown', props),
    allDown: () => run('migrateTo', {}, NO_MIGRATIONS),
    async migrate(declare: Declare, options?: RlsOptions) {
      await project.generate(declare, options)
      return project.latest()
    },
    snapshot: () => catalogSnapshot(scratch),
    policies: async () =>
      (await scratch.admin('select policyname from pg_policies order by tablename, policyname')).map(
        (row) => row.policyname,
      ),
    /** Runs SQL as the app would for one organisation, and gives the first column. */
    async asOrg(orgId: number, text: string) {
      const rows = await scratch.query(
        `set role ${pg.escapeIdentifier(role)}; set rls.org_id = ${orgId}; ${text}`,
      )
      return rows.map((row) => Object.values(row)[0])
    },
  }
  return project
}

/** The same database on pooled connections: to open one takes longer than most of these tests. */
function pooled(scratch: ScratchDatabase): ScratchDatabase {
  const [own, admin] = [scratch.pool(), scratch.pool({ connectionString: scratch.adminUrl })]
  const on = (pool: pg.Pool) => async (text: string, values?: unknown[]) => {
    const client = await pool.connect()
    try {
      return [await client.query(text, values)].flat().at(-1)!.rows
    } finally {
      await client.query('reset all; reset role').finally(() => client.release())
    }
  }
  const dialect = new PostgresDialect({ pool: { connect: () => own.connect(), end: async () => {} } as any })
  return { ...scratch, query: on(own), admin: on(admin), kysely: () => new Kysely({ dialect }) }
}

export type Project = ReturnType<typeof projectOn>

/**
 * Gives each test of the suite an empty project. They share a database, since emptying one is far quicker
 * than creating one.
 */
export function useProject(login: Login, setUp = NOTES, through?: Through): () => Project {
  let scratch: ScratchDatabase
  let project: Project
  let count = 0
  before(async () => {
    scratch = pooled(await scratchDatabase(login))
  })
  after(() => scratch.drop())
  beforeEach(async () => {
    await scratch.admin(`
      do $$ declare old text; begin
        for old in select nspname from pg_namespace where nspname !~ '^(pg_|information_schema)' loop
          execute format('drop schema %I cascade', old);
        end loop;
      end $$`)
    await scratch.query(`create schema public; grant usage on schema public to public; ${setUp}`)
    project = projectOn(scratch, scratch.role(`app${++count}`), through)
  })
  return () => project
}
