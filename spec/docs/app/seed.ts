import { Kysely } from 'kysely'
import { Migrator } from 'kysely/migration'
import { RlsMigrationProvider } from 'kysely-rls/migration'
import type { Database } from './database.js'
import { dialect } from './db.js'
import { rls } from './rls.js'

export const orgId = '11111111-1111-4111-8111-111111111111'
export const otherOrgId = '22222222-2222-4222-8222-222222222222'
export const userId = 1

const db = new Kysely<Database>({ dialect: dialect.unscoped() })
const provider = new RlsMigrationProvider({ rls, folder: 'migrations', generate: true })
const { error } = await new Migrator({ db, provider }).migrateToLatest()
if (error) throw error

await db
  .insertInto('invoices')
  .values([
    { org_id: orgId, total: 100 },
    { org_id: orgId, total: 250, paid: true },
    { org_id: otherOrgId, total: 900 },
  ])
  .execute()
await db
  .insertInto('notes')
  .values([
    { org_id: orgId, author_id: 1, body: 'Draft' },
    { org_id: orgId, author_id: 1, body: 'Signed', locked: true },
    { org_id: orgId, author_id: 2, body: 'Agenda' },
    { org_id: otherOrgId, author_id: 3, body: 'Budget' },
  ])
  .execute()
await db.insertInto('countries').values({ code: 'NL', name: 'Netherlands' }).execute()
