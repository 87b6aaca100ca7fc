import { mkdtemp, readdir, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Kysely, PostgresDialect } from 'kysely'
import { generate, migrate } from 'kysely-rls/migration'
import pg from 'pg'
import { onExit } from '../../scripts/on-exit.js'
import { connect } from '../connect.js'
import type { Database } from '../database.js'
import { rls } from '../rls.js'
import { type Provisioned, provision } from './provision.js'
import { seed } from './seed.js'

export interface Example extends Provisioned {
  /** The app's Kysely: scoped, as the app's login. */
  readonly db: Kysely<Database>
  /** Plain Kysely, as the owner. */
  readonly owner: Kysely<Database>
  /** The names of the migrations that were applied. */
  readonly applied: readonly string[]
}

const folder = new URL('../migrations', import.meta.url)

async function applyMigrations(db: Kysely<Database>, from: URL | string): Promise<string[]> {
  const { migrations } = await migrate({ db, rls, folder: from })
  return migrations.map(({ name }) => name)
}

/** 0007 needs a BYPASSRLS role, and today's registry does not. So, like a new app, this generates its policies anew. */
async function applyNewPolicies(db: Kysely<Database>): Promise<string[]> {
  const copy = await mkdtemp(join(tmpdir(), 'kysely-rls-example-'))
  const remove = onExit(() => rm(copy, { recursive: true, force: true }))
  try {
    await writeFile(join(copy, 'package.json'), '{ "type": "module" }')
    for (const name of await readdir(folder)) {
      const source = JSON.stringify(new URL(`migrations/${name}`, folder))
      if (name.endsWith('.ts')) await writeFile(join(copy, name), `export * from ${source}`)
    }
    await generate({ rls, folder: copy, name: 'policies' })
    return await applyMigrations(db, copy)
  } finally {
    await remove()
  }
}

/** A migrated and seeded copy of the example, in a scratch database of the cluster at `clusterUrl`. */
export async function setUpExample(clusterUrl: string): Promise<Example> {
  const provisioned = await provision(clusterUrl)
  const [ownerPool, appPool] = [provisioned.ownerUrl, provisioned.appUrl].map((connectionString) =>
    // Dropping the database ends its connections, and each reports that as an error.
    new pg.Pool({ connectionString }).on('error', () => {}),
  ) as [pg.Pool, pg.Pool]
  const drop = async (): Promise<void> => {
    await provisioned.drop()
    await Promise.all([ownerPool, appPool].filter((pool) => !pool.ending).map((pool) => pool.end()))
  }

  try {
    const owner = new Kysely<Database>({ dialect: new PostgresDialect({ pool: ownerPool }) })
    const applied = await (provisioned.hasBypassRls
      ? applyMigrations(owner, folder)
      : applyNewPolicies(owner))
    await seed(owner)
    return { ...provisioned, db: connect(appPool), owner, applied, drop }
  } catch (error) {
    await drop()
    throw error
  }
}
