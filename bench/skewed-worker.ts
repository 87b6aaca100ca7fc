// One contender on the skewed data, with one connection and one type of tenant column.
import { Kysely, PostgresDialect } from 'kysely'
import { RlsDialect } from 'kysely-rls'
import pg from 'pg'
import { type KeyType, type SkewedDatabase, skewedRegistry, tenantKey } from './skewed-data.js'
import { SKEWED_WORKLOADS, type SkewedContenderName, type SkewedWorkloadName } from './skewed-workloads.js'
import { serveSlices } from './slice.js'

// PostgreSQL may keep a prepared statement's plan from its sixth execution.
const SMALL_TENANTS_FIRST = 8

const [name, type, port] = process.argv.slice(2) as [SkewedContenderName, KeyType, string]
const scoped = name !== 'Unprotected'
const pool = new pg.Pool({
  host: '127.0.0.1',
  port: Number(port),
  user: scoped ? 'web' : 'unprotected',
  database: 'postgres',
  options: `-c search_path=by_${type}`,
  max: 1,
  idleTimeoutMillis: 0,
})
const rls = skewedRegistry(type)
const db = new Kysely<SkewedDatabase>({
  dialect: scoped
    ? new RlsDialect({ pool, rls, prepare: name.endsWith('prepare') })
    : new PostgresDialect({ pool }),
})
const begun = new Set<SkewedWorkloadName>()
let turn = 0

function runAs(tenant: number, workload: SkewedWorkloadName): PromiseLike<number> {
  const { run } = SKEWED_WORKLOADS[workload]
  const key = tenantKey(type, tenant)
  return scoped ? rls.run({ orgId: key as string }, () => run(db, undefined, turn++)) : run(db, key, turn++)
}

serveSlices(async (workload: SkewedWorkloadName) => {
  // Small tenants go first, in the warm-up, so a plan that was kept from them would show in the times.
  if (!begun.has(workload))
    for (let tenant = 1; tenant <= SMALL_TENANTS_FIRST; tenant++) await runAs(tenant, workload)
  begun.add(workload)
  const rows = await runAs(0, workload)
  if (rows !== SKEWED_WORKLOADS[workload].expected) throw new Error(`${workload}: ${rows} rows`)
})
