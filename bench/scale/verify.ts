// Does verify take longer on a large table? Usage: npx tsx bench/scale/verify.ts [rows of the large table]
import assert from 'node:assert/strict'
import { Kysely, PostgresDialect } from 'kysely'
import { createRls } from 'kysely-rls'
import { check, repairSql, verify } from 'kysely-rls/inspect'
import pg from 'pg'
import { startEmbeddedServer } from '../../scripts/embedded-server.js'

const SMALL = 10_000
const LARGE = Number(process.argv[2] ?? 10_000_000)
const RUNS = 7
assert(Number.isInteger(LARGE) && LARGE >= SMALL, `Give a number of rows, at least ${SMALL}.`)

type Tables = Record<string, { id: number; org_id: number; title: string }>

const server = await startEmbeddedServer({ settings: { max_wal_size: '4GB', autovacuum: 'off' } })
const pool = new pg.Pool({ connectionString: server.url, max: 2 })
const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) })

const rls = createRls<Tables>({ role: 'app_user' }).withContext({ orgId: 'integer' })
const sizes = { small: SMALL, large: LARGE }
for (const [table, rows] of Object.entries(sizes)) {
  console.error(`Loading ${rows.toLocaleString('en')} rows`)
  // Two tenants, one after the other: a scan for either one's rows may pass half of the table first.
  await pool.query(`
    create unlogged table ${table} (id integer not null, org_id integer not null, title text not null);
    insert into ${table} select n, 1 + (n > ${rows / 2})::int, 'title ' || n from generate_series(1, ${rows}) n;
    alter table ${table} add primary key (id);
    analyze ${table}`)
  rls.table(table).isolateBy('org_id', 'orgId')
}
await pool.query(repairSql(await check({ db, rls })))

interface Case {
  readonly name: string
  readonly verdict: string
  /** Each case builds on the one before. */
  change(table: string): string
}

const cases: Case[] = [
  { name: 'no index on the tenant', verdict: 'holds', change: () => 'select' },
  { name: 'indexed', verdict: 'holds', change: (table) => `create index on ${table} (org_id)` },
  {
    name: 'and through a view',
    verdict: 'holds',
    change: (table) => `
      create view ${table}_view as select * from ${table}
        where org_id = nullif(current_setting('rls.org_id', true), '')::int;
      grant select on ${table}_view to app_user`,
  },
  {
    name: 'with RLS off',
    verdict: 'leaks',
    change: (table) => `alter table ${table} disable row level security`,
  },
]

const results: Record<string, Record<string, number | string>> = {}
for (const { name, verdict, change } of cases) {
  const times = new Map(Object.keys(sizes).map((table) => [table, [] as number[]]))
  for (const table of times.keys()) await pool.query(change(table))
  // The first run warms up. The two tables take turns, so that other load falls on both.
  for (let run = 0; run <= RUNS; run++) {
    for (const [table, taken] of times) {
      const start = performance.now()
      const { tables } = await verify({ db, rls, tables: [table] })
      if (run > 0) taken.push(performance.now() - start)
      assert.equal(tables[0]?.verdict, verdict, `${name}, ${table}: ${tables[0]?.reason}`)
    }
  }
  const [small = 0, large = 0] = [...times.values()].map((taken) => taken.sort((a, b) => a - b)[RUNS >> 1])
  results[name] = {
    verdict,
    [`${SMALL.toLocaleString('en')} rows, ms`]: Math.round(small),
    [`${LARGE.toLocaleString('en')} rows, ms`]: Math.round(large),
    ratio: Number((large / small).toFixed(2)),
  }
}
console.table(results)

await db.destroy()
await server.stop()
