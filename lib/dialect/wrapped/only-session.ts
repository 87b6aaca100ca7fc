import { Mutex } from '../mutex.js'

const LOCKS: unique symbol = Symbol.for('kysely-rls.only-sessions')

// Several dialects may wrap one PGlite, and a bundler may load a second copy of this module.
const shared = globalThis as { [LOCKS]?: Map<string, Mutex> }

/** The lock of a database that has a single session, known by the time at which it started. */
export function onlySessionLock(startedAt: string): Mutex {
  shared[LOCKS] ??= new Map()
  const lock = shared[LOCKS].get(startedAt) ?? new Mutex()
  shared[LOCKS].set(startedAt, lock)
  return lock
}

export function onlySessionInUse(): boolean {
  return [...(shared[LOCKS]?.values() ?? [])].some((lock) => lock.held)
}
