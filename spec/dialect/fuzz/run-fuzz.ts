import type { Socket } from 'node:net'
import { isDeepStrictEqual } from 'node:util'
import { ledger } from '../faults/ledger.js'
import { CLEAN, openStack, type Stack, type StackName } from '../faults/stacks.js'
import { Books, Violation } from './books.js'
import { DISTURBANCES, type Disturbance, Disturber } from './disturber.js'
import { Operation, QUERY_TIMEOUT, TENANTS, type World } from './operations.js'
import { random } from './random.js'

const POOL_SIZE = 3
const CALLERS = 12
/** Operations between two audits of the table and the pool. */
const ROUND = 2000
const STUCK_MILLISECONDS = 30_000

interface Fuzz {
  stack: StackName
  seed: string
  operations: number
  /** Breaks the dialect, to show that the fuzzer notices. */
  sabotage?: (stack: Stack, app: World['app'], disturber: Disturber) => World['stack']
  /** All of them, unless this says otherwise. */
  disturbances?: readonly Disturbance[]
  stuckAfter?: number
  onProgress?: (done: number) => void
}

/** Gives how often each thing happened, or rejects with a `Violation`. */
export async function runFuzz({ seed, operations, stuckAfter = STUCK_MILLISECONDS, ...fuzz }: Fuzz) {
  const app = await ledger({ tenants: TENANTS })
  const sockets = new Set<Socket>()
  const killer = app.pool({ max: 1 })
  const disturber = await Disturber.create(app, fuzz.disturbances ?? DISTURBANCES)
  const stack = openStack(fuzz.stack, app, {
    onSocket: (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))),
    max: POOL_SIZE,
    pool: { query_timeout: QUERY_TIMEOUT, application_name: 'fuzz', Client: disturber.Client },
  })
  const counts: Record<string, number> = {}
  const world: World = {
    app,
    stack: fuzz.sabotage?.(stack, app, disturber) ?? stack,
    disturber,
    books: new Books(),
    count(what, times = 1) {
      counts[what] = (counts[what] ?? 0) + times
    },
    async killBackend(choice) {
      const { rows } = await killer.query(`
        select pg_terminate_backend((array_agg(pid))[1 + ${choice} % nullif(count(*), 0)]) as killed
        from pg_stat_activity where datname = current_database() and application_name = 'fuzz'`)
      if (rows[0].killed) world.count('killed backends')
    },
    cutSockets() {
      world.count('cut sockets', sockets.size)
      for (const socket of sockets) socket.destroy()
    },
  }

  let started = 0
  let lastEnded = Date.now()
  let stopped = false
  async function caller(until: number) {
    while (started < until && !stopped) {
      const number = ++started
      await new Operation(world, random(seed, number), number).run()
      lastEnded = Date.now()
    }
  }

  async function auditPool() {
    // A fault of the last moment may not have reached its connection yet.
    const states = await stack
      .states()
      .catch(() => stack.states())
      .catch(() => stack.states())
    if (!isDeepStrictEqual(states, Array(POOL_SIZE).fill(CLEAN)))
      throw new Violation(`the pool is not clean: ${JSON.stringify(states)}`)
  }

  async function rounds() {
    while (started < operations && !stopped) {
      const until = Math.min(started + ROUND, operations)
      await Promise.all(Array.from({ length: CALLERS }, () => caller(until)))
      await auditPool()
      await world.books.audit(app)
      await app.admin('vacuum entries')
      fuzz.onProgress?.(started)
    }
  }

  let watchdog
  const stuck = new Promise((_, reject) => {
    watchdog = setInterval(() => {
      if (Date.now() - lastEnded < stuckAfter) return
      const { totalCount, idleCount } = stack.pool
      reject(new Violation(`the pool is not whole: ${totalCount - idleCount} connections never came back`))
    }, 100)
  })
  try {
    await Promise.race([rounds(), stuck])
    return { ...counts, 'writes checked': world.books.checked } as Record<string, number>
  } catch (error) {
    error.message += ` (FUZZ_SEED=${seed})`
    throw error
  } finally {
    stopped = true
    clearInterval(watchdog)
    await stack.close()
    await app.drop()
  }
}
