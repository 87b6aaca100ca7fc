import { AsyncResource } from 'node:async_hooks'
import type { EventEmitter } from 'node:events'

type Listener = (...args: unknown[]) => unknown
type Event = string | symbol

/** Calls `fn`, in some scope. */
export type Within = <T>(fn: () => T) => T

/** Has each listener that is added from now on run in the scope that `within` gives where it is added. */
export function bindListeners(emitter: EventEmitter, within: Within): void {
  const adding = (add: EventEmitter['on'], once: boolean) => (event: Event, listener: Listener) => {
    if (typeof listener !== 'function') return add.call(emitter, event, listener)
    const resource = within(() => new AsyncResource('kysely-rls'))
    let spent = false
    const bound: Listener = (...args) => {
      if (spent) return undefined
      spent = once
      if (once) emitter.removeListener(event, bound)
      return resource.runInAsyncScope(listener, emitter, ...args)
    }
    // Node looks for the original under this name, so `off` and `listeners` work as before.
    return add.call(emitter, event, Object.assign(bound, { listener }))
  }
  const { on, prependListener } = emitter
  emitter.on = emitter.addListener = adding(on, false)
  emitter.once = adding(on, true)
  emitter.prependListener = adding(prependListener, false)
  emitter.prependOnceListener = adding(prependListener, true)
}

/** Has listeners that keep no scope of their own run in the one that `within` gives. */
export function bindEmit(emitter: EventEmitter, within: Within): void {
  const { emit } = emitter
  emitter.emit = (...args) => within(() => emit.apply(emitter, args))
}
