import { defineConfig } from 'kysely-ctl'
import { RlsMigrationProvider } from 'kysely-rls/migration'
import pg from 'pg'
import { rls } from './rls.js'

const folder = new URL('migrations', import.meta.url)

export default defineConfig({
  dialect: 'pg',
  dialectConfig: () => ({ pool: new pg.Pool({ connectionString: process.env.DATABASE_URL }) }),
  migrations: { provider: () => new RlsMigrationProvider({ rls, folder }) },
})
