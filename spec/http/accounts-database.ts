import { Kysely } from 'kysely'
import Cursor from 'pg-cursor'
import { createRls, RlsDialect } from '../../lib/index.js'
import { generate, migrate } from '../../lib/migration/index.js'
import { scratchDatabase } from '../support/scratch-database.js'
import { scratchProject } from '../support/scratch-project.js'

export type Accounts = Awaited<ReturnType<typeof accountsDatabase>>

/** Two users with 3,000 items each, behind a pool of two. `secrets` is granted to nobody. */
export async function accountsDatabase() {
  const scratch = await scratchDatabase()
  await scratch.query(`
    create table users (id integer primary key, username text);
    create table items (id serial primary key, title text, owner_id integer);
    create table secrets (value text);
    insert into users values (1, 'user1'), (2, 'user2');
    insert into items (title, owner_id) select 'item', n % 2 + 1 from generate_series(1, 6000) n`)
  const rls = createRls<any>({
    role: scratch.role('app'),
    bypass: { role: scratch.role('admin') },
  }).withContext({
    accountId: 'integer',
  })
  rls
    .table('users')
    .permissive('own', { for: ['select', 'update'], using: (eb, ctx) => eb('id', '=', ctx.accountId) })
  rls.table('items').isolateBy('owner_id', 'accountId')
  const folder = scratchProject().cwd
  await generate({ rls, folder })
  await migrate({ db: scratch.kysely(), rls, folder })

  const pool = scratch.pool({ max: 2 })
  const dialect = new RlsDialect({ pool, cursor: Cursor, rls })
  const db = new Kysely<any>({ dialect })
  const userIds = async (from = db) =>
    (await from.selectFrom('users').select('id').orderBy('id').execute()).map(({ id }) => id)
  return { scratch, rls, pool, dialect, db, userIds }
}
