// The process of one tracer. It sends the same requests through PostgresDialect and through RlsDialect.
import { writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { RlsDialect } from '../../../lib/index.js'
import { notesRegistry, REQUESTS, TENANTS } from './requests.js'
import { startDatadog } from './start-datadog.js'
import { startOpenTelemetry } from './start-opentelemetry.js'
import { startSentry } from './start-sentry.js'

const START = { opentelemetry: startOpenTelemetry, datadog: startDatadog, sentry: startSentry }

const { tracer: name, options, switched, url, role, mockPort, output } = JSON.parse(process.argv[2]!)
const tracer = START[name](options, mockPort)
const load = createRequire(import.meta.url)
const { Pool } = load('pg')
const cursor = load('pg-cursor')

// One connection, so that each request meets what the one before it left.
const pool = (more = {}) => new Pool({ connectionString: url, max: 1, ...more })

/** A pool for each tenant, whose sessions have the role and the context from the start. */
function plain() {
  const dbs = TENANTS.map(({ orgId }) => {
    const options = `-c role=${role} -c rls.org_id=${orgId}`
    return new Kysely<any>({ dialect: new PostgresDialect({ pool: pool({ options }), cursor }) })
  })
  return (tenant: number, work) => work(dbs[tenant])
}

function scoped(prepare: boolean) {
  const rls = notesRegistry(role)
  const db = new Kysely<any>({ dialect: new RlsDialect({ pool: pool(), cursor, rls, prepare }) })
  return (tenant: number, work) => rls.run(TENANTS[tenant]!, () => work(db))
}

const results: Record<string, unknown> = {}
for (const [dialect, as] of Object.entries({
  plain: plain(),
  scoped: scoped(false),
  prepared: scoped(true),
})) {
  let enabled = switched !== 'off first'
  if (switched) tracer.setEnabled(enabled)
  const next = () => {
    enabled = !enabled
    if (switched) tracer.setEnabled(enabled)
  }
  // A connection's first statement is outside any span, like a health check's.
  for (const tenant of TENANTS.keys()) await as(tenant, (db) => sql`select 1`.execute(db))

  for (const [request, work] of Object.entries(REQUESTS)) {
    for (const tenant of TENANTS.keys()) {
      const key = `${dialect}/${request}/${tenant}`
      results[key] = await tracer
        .inSpan(key, () => as(tenant, (db) => work(db, next)))
        .catch((error) => ({ error: error.message }))
    }
  }
  const { rows } = await as(0, (db) => sql`select statement from pg_prepared_statements`.execute(db))
  results[`${dialect}/prepared statements`] = rows.map(({ statement }) => statement)
}

writeFileSync(output, JSON.stringify({ results, ...(await tracer.finish()) }))
process.exit(0)
