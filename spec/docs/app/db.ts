import { Kysely } from 'kysely'
import { RlsDialect } from 'kysely-rls'
import pg from 'pg'
import Cursor from 'pg-cursor'
import type { Database } from './database.js'
import { rls } from './rls.js'

export const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, allowExitOnIdle: true })
export const dialect = new RlsDialect({ pool, cursor: Cursor, rls })
export const db = new Kysely<Database>({ dialect })
