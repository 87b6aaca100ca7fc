import { Kysely } from 'kysely'
import { RlsDialect } from 'kysely-rls'
import type { Pool } from 'pg'
import type { Database } from './database.js'
import { rls } from './rls.js'

/** Every statement of this Kysely runs as `tracker_user`, in the context that is in force. */
export function connect(pool: Pool): Kysely<Database> {
  return new Kysely<Database>({ dialect: new RlsDialect({ pool, rls }) })
}
