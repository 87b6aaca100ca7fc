// One contender in a process of its own, since AsyncLocalStorage slows every promise of its process.
import pg from 'pg'
import { CONTENDERS, type ContenderName } from './contenders.js'
import { ROWS } from './schema.js'
import { assertIsolates, WORKLOADS, type WorkloadName } from './workloads.js'

export interface Slice {
  readonly workload: WorkloadName
  readonly concurrency: number
  readonly milliseconds: number
}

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

/** The wall-clock microseconds that one operation takes. */
async function measure({ workload, concurrency, milliseconds }: Slice): Promise<number> {
  const start = performance.now()
  let operations = 0
  const loop = async (): Promise<void> => {
    while (performance.now() - start < milliseconds) {
      // A stride with no factor in common with ROWS visits every row, and another tenant each time.
      id = (id + 618_033) % ROWS
      await WORKLOADS[workload](run, id)
      operations++
    }
  }
  await Promise.all(Array.from({ length: concurrency }, loop))
  return ((performance.now() - start) * 1000) / operations
}

await assertIsolates(run)
process.on('message', async (slice: Slice) => process.send?.(await measure(slice)))
process.on('disconnect', () => process.exit())
process.send?.(0)
