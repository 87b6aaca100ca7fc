// Does prove cope with many tables under a membership? Usage: npx tsx bench/scale/prove.ts [tables]
import assert from 'node:assert/strict'
import { Kysely, PostgresDialect } from 'kysely'
import { prove } from 'kysely-rls/inspect'
import pg from 'pg'
import { startEmbeddedServer } from '../../scripts/embedded-server.js'

const TABLES = Number(process.argv[2] ?? 100)
assert(Number.isInteger(TABLES) && TABLES >= 10, 'Give a number of tables, 10 or more.')

const ME = `nullif(current_setting('app.user_id', true), '')::int`
const within = (rank: string): string => `org_id = any(array(select orgs_of_${rank}()))`
const protect = (name: string): string =>
  `alter table ${name} enable row level security; grant select, insert, update, delete on ${name} to app;`

const MEMBERS = `
  create table orgs (id int primary key);
  create table members (org_id int references orgs, user_id int, rank text not null, primary key (org_id, user_id));
  create function orgs_of_member() returns setof int language sql stable security definer set search_path = public
    as $$ select org_id from members where user_id = ${ME} $$;
  create function orgs_of_admin() returns setof int language sql stable security definer set search_path = public
    as $$ select org_id from members where user_id = ${ME} and rank = 'admin' $$;
  ${protect('members')}
  create policy reads on members for select using (${within('member')});
  create policy manages on members using (${within('admin')});`

/** Three in four have a tenant column, and the fourth hangs under the one before. A label of its own keeps each unlike the rest. */
function tableSql(index: number): string {
  const name = `table_${index}`
  const unlocked = `create policy unlocked on ${name} as restrictive for update using (state <> 'locked_${index}');`
  if (index % 4 === 3) {
    return `create table ${name} (id int primary key, parent_id int not null references table_${index - 1} on delete cascade, state text);
      ${protect(name)} ${unlocked}
      create policy parent on ${name} using (exists (select from table_${index - 1} p where p.id = parent_id));`
  }
  return `create table ${name} (id int primary key, org_id int not null references orgs, author_id int, state text);
    ${protect(name)} ${unlocked}
    create policy tenant on ${name} as restrictive using (${within('member')});
    create policy reads on ${name} for select using (true);
    create policy writes on ${name} using (author_id = ${ME} or ${within('admin')});`
}

const server = await startEmbeddedServer()
const pool = new pg.Pool({ connectionString: server.url })
await pool.query(`create role app; ${MEMBERS}`)
for (let index = 1; index < TABLES; index++) await pool.query(tableSql(index))
// One table leaks, so that the time includes a search and a replay.
await pool.query('alter policy tenant on table_1 with check (true)')

const db = new Kysely<unknown>({ dialect: new PostgresDialect({ pool }) })
const start = performance.now()
const usage = process.cpuUsage()
const { tables } = await prove({
  db,
  roles: ['app'],
  onProgress: ({ done, total, label }) => done % 50 === 0 && console.error(`${done} of ${total}: ${label}`),
})
const seconds = (performance.now() - start) / 1000
const { user, system } = process.cpuUsage(usage)
await db.destroy()
await server.stop()

const open = tables
  .filter(({ verdict }) => verdict !== 'proved')
  .map(({ table, verdict }) => `${table} ${verdict}`)
console.table([
  {
    tables: tables.length,
    proved: tables.length - open.length,
    seconds: seconds.toFixed(1),
    'processor seconds': ((user + system) / 1e6).toFixed(1),
  },
])
assert.deepEqual(open, ['public.table_1 leaks'])
