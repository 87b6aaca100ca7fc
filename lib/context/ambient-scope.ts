import { AsyncLocalStorage } from 'node:async_hooks'
import type { Context } from './context-parser.js'

/** One call of `rls.bypass()`. Timers and promises keep their frame, so the block itself has to close. */
export interface BypassBlock {
  /** How many blocks of its scope had ended when it did, itself included. Infinity while it is open. */
  endedAs: number
  readonly outer: BypassBlock | undefined
}

export interface Frame {
  /** Undefined in a bypass outside any `rls.run()`. */
  readonly context: Context | undefined
  readonly bypass: BypassBlock | undefined
}

/** The innermost of `block` and the blocks around it that is open, or was at an earlier `moment`. */
export function openBlock(
  block: BypassBlock | undefined,
  moment: number = Number.MAX_SAFE_INTEGER,
): BypassBlock | undefined {
  let found = block
  while (found && found.endedAs <= moment) found = found.outer
  return found
}

/** Carries a registry's context and bypass along the chain of asynchronous calls. */
export class AmbientScope {
  readonly #storage = new AsyncLocalStorage<Frame | undefined>()
  #endedBlocks = 0

  /** The present, for `openBlock` to look back to. */
  get moment(): number {
    return this.#endedBlocks
  }

  frame(): Frame | undefined {
    return this.#storage.getStore()
  }

  /** Calls `fn` in `context`, with any bypass suspended. Undefined leaves it with no scope at all. */
  enter<T>(context: Context | undefined, fn: () => T): T {
    return this.#storage.run(context && { context, bypass: undefined }, fn)
  }

  async bypass<T>(fn: () => T): Promise<Awaited<T>> {
    const frame = this.frame()
    const block: BypassBlock = { endedAs: Number.POSITIVE_INFINITY, outer: openBlock(frame?.bypass) }
    try {
      const result = this.#storage.run({ context: frame?.context, bypass: block }, () => settleHere(fn()))
      // A block that returns no promise ends now, not a tick later.
      return (result instanceof Promise ? await result : result) as Awaited<T>
    } finally {
      block.endedAs = ++this.#endedBlocks
    }
  }
}

/** A lazy thenable starts its work in `then`, which has to be called while the scope is in force. */
export function settleHere<T>(result: T): T | Promise<Awaited<T>> {
  return typeof (result as PromiseLike<unknown> | undefined)?.then === 'function'
    ? Promise.resolve(result)
    : result
}
