// One step of the breakdown, in a process of its own.
import pg from 'pg'
import { STEPS, TENANT } from './breakdown-steps.js'
import { ROWS, TENANTS } from './schema.js'
import { serveSlices } from './slice.js'
import { assertIsolates, WORKLOADS, type WorkloadName } from './workloads.js'

const [name, port] = process.argv.slice(2) as [keyof typeof STEPS, string]
const { login, create } = STEPS[name]
const run = create(
  new pg.Pool({
    host: '127.0.0.1',
    port: Number(port),
    database: 'postgres',
    idleTimeoutMillis: 0,
    ...login,
  }),
)
let id = TENANT

await assertIsolates(run)
serveSlices((workload: WorkloadName) => {
  id = (id + TENANTS) % ROWS
  return WORKLOADS[workload](run, id)
})
