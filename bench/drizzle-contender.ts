import { eq, sql } from 'drizzle-orm'
import { drizzle } from 'drizzle-orm/node-postgres'
import { integer, pgTable, text } from 'drizzle-orm/pg-core'
import type pg from 'pg'
import type { Contender } from './workloads.js'

const items = pgTable('items', { id: integer().notNull(), org_id: integer().notNull(), title: text() })
const documents = pgTable('documents', { id: integer().notNull(), project_id: integer(), title: text() })
const events = pgTable('events', {
  id: integer().generatedAlwaysAsIdentity(),
  org_id: integer().notNull(),
  title: text(),
})

export function drizzleTransaction(pool: pg.Pool): Contender {
  const db = drizzle(pool)
  return (tenant, _, work) =>
    db.transaction(async (tx) => {
      await tx.execute(
        sql`select set_config('role', 'app_user', true), set_config('rls.org_id', ${tenant}, true), set_config('rls.user_id', ${tenant}, true)`,
      )
      return work({
        item: (id) => tx.select().from(items).where(eq(items.id, id)),
        list: () => tx.select().from(items).orderBy(items.id).limit(100),
        insert: () => tx.insert(events).values({ org_id: tenant, title: 'event' }).returning(),
        document: (id) => tx.select().from(documents).where(eq(documents.id, id)),
      })
    })
}
