// Does audit cope with a large database? Usage: npx tsx bench/scale/audit.ts [tables]
import assert from 'node:assert/strict'
import { Kysely, PostgresDialect } from 'kysely'
import { audit } from 'kysely-rls/inspect'
import pg from 'pg'
import { startEmbeddedServer } from '../../scripts/embedded-server.js'

const LARGE = Number(process.argv[2] ?? 1000)
const RUNS = 5
assert(LARGE >= 100 && LARGE % 100 === 0, 'Give a number of tables that is a multiple of 100.')

const setting = (name: string): string => `(select nullif(current_setting('app.${name}', true), '')::int)`

/** Four policies, three indexes and a foreign key. A column of its own keeps the texts from repeating. */
function tableSql(index: number): string {
  const name = `table_${index}`
  const sound = `
    create table ${name} (
      org_id int, id serial, parent_id int, author_id int, team_id int, title text, ${name}_locked boolean,
      primary key (org_id, id), unique (org_id, title),
      foreign key (org_id, parent_id) references table_${index >> 1} (org_id, id));
    create index on ${name} (author_id);
    alter table ${name} enable row level security, force row level security;
    grant select, insert, update, delete on ${name} to app;
    create policy tenant on ${name} as restrictive using (org_id = ${setting('org')});
    create policy author on ${name} using (author_id = (select user_id()));
    create policy team on ${name} for select using (exists (
      select from members m where m.team_id = ${name}.team_id and m.user_id = ${setting('user')}));
    create policy unlocked on ${name} as restrictive for update using (not ${name}_locked);`
  // Every tenth table has three faults.
  const faults = `
    grant truncate on ${name} to app;
    create view view_${index} as table ${name}; grant select on view_${index} to app;
    create function titles_${index}() returns setof text security definer set search_path = public
      language plpgsql as 'begin return query select title from ${name}; end';`
  return index % 10 === 0 ? sound + faults : sound
}

async function measure(admin: pg.Client, serverUrl: string, tables: number) {
  console.error(`Measuring ${tables} tables`)
  await admin.query(`create database size_${tables}`)
  const url = new URL(`size_${tables}`, serverUrl)
  const owner = new pg.Client(url.href)
  await owner.connect()
  await owner.query(`
    create function user_id() returns int stable return ${setting('user')};
    create table members (team_id int, user_id int primary key); grant select on members to app;
    alter table members enable row level security; create policy own on members using (user_id = (select user_id()))`)
  for (let index = 0; index < tables; index++) await owner.query(tableSql(index))
  await owner.end()

  url.username = 'auditor'
  const times: number[] = []
  let queries = 0
  for (let run = 0; run < RUNS; run++) {
    // A new connection each time, as the command has: the server's caches are cold.
    const dialect = new PostgresDialect({ pool: new pg.Pool({ connectionString: url.href }) })
    const db = new Kysely<unknown>({ dialect, log: () => void queries++ })
    const start = performance.now()
    const { findings } = await audit({ db, roles: ['app'] })
    times.push(performance.now() - start)
    await db.destroy()
    const planted = ['view-bypasses-rls', 'truncate-granted', 'definer-unfiltered']
    assert.deepEqual(
      findings.flatMap((finding) => finding.objects ?? [finding]).map(({ rule }) => rule),
      planted.flatMap((rule) => Array(tables / 10).fill(rule)),
    )
  }
  const sorted = times.toSorted((a, b) => a - b).map(Math.round)
  return {
    tables,
    findings: (3 * tables) / 10,
    queries: queries / RUNS,
    'median, ms': sorted[RUNS >> 1] as number,
    'slowest, ms': sorted.at(-1),
  }
}

const server = await startEmbeddedServer()
const admin = new pg.Client(server.url)
await admin.connect()
await admin.query('create role app; create role auditor login')
const small = await measure(admin, server.url, LARGE / 10)
const large = await measure(admin, server.url, LARGE)
await admin.end()
await server.stop()

console.table([small, large])
console.log(
  `Ten times the tables take ${(large['median, ms'] / small['median, ms']).toFixed(1)} times as long.`,
)
assert.equal(large.queries, small.queries)
