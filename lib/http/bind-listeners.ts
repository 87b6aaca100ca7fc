import { AsyncResource } from 'node:async_hooks'
import type { EventEmitter } from 'node:events'

type Listener = (...args: unknown[]) => unknown
type Event = string | symbol

/** Calls `fn`, in some scope. */
export type Within = <T>(fn: () => T) => T

/** Has each listener that is added from now on run in the scope that `within` gives where it is added. */
export function bindListeners(emitter: EventEmitter, within: Within): void {
  const { on, prependListener, removeListener } = emitter
  // A tracer, or another registry's adapter, may wrap each listener again, and knows it only as we passed it.
  const added: { event: Event; listener: Listener; bound: Listener }[] = []

  const remove = (event: Event, listener: Listener): EventEmitter => {
    const index = added.findLastIndex(
      (entry) => entry.event === event && (entry.listener === listener || entry.bound === listener),
    )
    const [entry] = index < 0 ? [] : added.splice(index, 1)
    return removeListener.call(emitter, event, entry?.bound ?? listener)
  }

  const adding = (add: EventEmitter['on'], once: boolean) => (event: Event, listener: Listener) => {
    if (typeof listener !== 'function') return add.call(emitter, event, listener)
    const resource = within(() => new AsyncResource('kysely-rls'))
    let spent = false
    const bound: Listener = (...args) => {
      if (spent) return undefined
      spent = once
      if (once) remove(event, bound)
      return resource.runInAsyncScope(listener, emitter, ...args)
    }
    added.push({ event, listener, bound })
    // `listeners` and `listenerCount` look for the original under this name.
    return add.call(emitter, event, Object.assign(bound, { listener }))
  }

  emitter.on = emitter.addListener = adding(on, false)
  emitter.once = adding(on, true)
  emitter.prependListener = adding(prependListener, false)
  emitter.prependOnceListener = adding(prependListener, true)
  emitter.off = emitter.removeListener = remove
}

/** Has listeners that keep no scope of their own run in the one that `within` gives. */
export function bindEmit(emitter: EventEmitter, within: Within): void {
  const { emit } = emitter
  emitter.emit = (...args) => within(() => emit.apply(emitter, args))
}
