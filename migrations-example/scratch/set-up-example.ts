import { Kysely, PostgresDialect } from 'kysely'
import { migrate } from 'kysely-rls/migration'
import pg from 'pg'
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

const ADDS_BYPASS_ROLE = '0007_support_bypass'

/** Without a bypass role, the example stops short of the migration that adds it. */
async function applyMigrations(db: Kysely<Database>, canBypass: boolean): Promise<string[]> {
  const { migrations } = await migrate({ db, rls, folder, action: canBypass ? 'latest' : 'status' })
  const names = migrations.map(({ name }) => name).filter((name) => canBypass || name < ADDS_BYPASS_ROLE)
  if (!canBypass) for (const _ of names) await migrate({ db, rls, folder, action: 'up' })
  return names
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
    const applied = await applyMigrations(owner, provisioned.canBypass)
    await seed(owner)
    return { ...provisioned, db: connect(appPool), owner, applied, drop }
  } catch (error) {
    await drop()
    throw error
  }
}
