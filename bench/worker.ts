// One contender in a process of its own, since AsyncLocalStorage slows every promise of its process.
import pg from 'pg'
import { CONTENDERS, type ContenderName } from './contenders.js'
import { ROWS } from './schema.js'
import { serveSlices } from './slice.js'
import { assertIsolates, WORKLOADS, type WorkloadName } from './workloads.js'

const [name, port] = process.argv.slice(2) as [ContenderName, string]
const { login, create } = CONTENDERS[name]
const run = create(
  new pg.Pool({
    host: '127.0.0.1',
    port: Number(port),
    user: login,
    database: 'postgres',
    max: 8,
    idleTimeoutMillis: 0,
  }),
)
let id = process.pid

await assertIsolates(run)
serveSlices((workload: WorkloadName) => {
  // A stride with no factor in common with ROWS visits every row, and another tenant each time.
  id = (id + 618_033) % ROWS
  return WORKLOADS[workload](run, id)
})
