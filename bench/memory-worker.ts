import { Kysely, PostgresDialect } from 'kysely'
import { createRls, createSessions, RlsDialect } from 'kysely-rls'
import pg from 'pg'
import Cursor from 'pg-cursor'

interface Database {
  readings: { id: number; org_id: number; note: string }
}

const ROWS = 5_000_000
const CONTEXTS = 1_000_000

const connectionString = process.argv[2]
const config = (): { pool: pg.Pool; cursor: typeof Cursor } => ({
  pool: new pg.Pool({ connectionString, max: 8 }),
  cursor: Cursor,
})
const rls = createRls<Database>({ role: 'app_user' }).withContext({ orgId: 'integer' })
rls.table('readings')
const dialect = new RlsDialect({ ...config(), rls, prepare: true })
const db = new Kysely<Database>({ dialect })
const plain = new Kysely<Database>({ dialect: new PostgresDialect(config()) })

/** Prints the live heap after the first tenth of `work`, which warms it up, and after each later one. */
async function track(label: string, total: number, work: (step: () => void) => Promise<void>): Promise<void> {
  const heap: number[] = []
  let done = 0
  const start = performance.now()
  await work(() => {
    if (++done % (total / 10) !== 0) return
    globalThis.gc?.()
    heap.push(process.memoryUsage().heapUsed / 2 ** 20)
    if (process.stderr.isTTY) process.stderr.write(`${label}: ${done}\r`)
  })
  if (done !== total) throw new Error(`${label}: ${done} instead of ${total}`)
  const [first = 0] = heap
  const peak = Math.max(...heap)
  const each = ((performance.now() - start) * 1000) / total
  console.log(
    `| ${label} | ${first.toFixed(1)} MiB | ${peak.toFixed(1)} MiB | ${(peak / first).toFixed(2)} | ${each.toFixed(1)} µs |`,
  )
}

async function stream(source: Kysely<Database>, step: () => void): Promise<void> {
  for await (const row of source
    .selectFrom('readings')
    .selectAll()
    .where('id', '>=', CONTEXTS)
    .stream(1000)) {
    if (row.org_id !== -1) throw new Error("Another tenant's row")
    step()
  }
}

console.log('| Work | Heap after a tenth | Highest later | Ratio | Time each |\n|---|--:|--:|--:|--:|')
await track('Stream 5M rows, unprotected Kysely', ROWS, (step) => stream(plain, step))
await track('Stream 5M rows', ROWS, (step) => rls.run({ orgId: -1 }, () => stream(db, step)))

await track('A million contexts, a query in each', CONTEXTS, async (step) => {
  let next = 0
  const client = async (): Promise<void> => {
    while (next < CONTEXTS) {
      const orgId = next++
      const rows = await rls.run({ orgId }, () =>
        db.selectFrom('readings').selectAll().where('id', '=', orgId).execute(),
      )
      if (rows[0]?.org_id !== orgId) throw new Error('A row is missing')
      step()
    }
  }
  await Promise.all(Array.from({ length: 8 }, client))
})

const sessions = createSessions({ dialect, getContext: (orgId: number) => ({ orgId }) })
await track('A million sessions', CONTEXTS, async (step) => {
  for (let orgId = 0; orgId < CONTEXTS; orgId++) {
    await sessions(orgId)
    step()
  }
})

await Promise.all([db.destroy(), plain.destroy()])
process.send?.(0)
process.disconnect()
