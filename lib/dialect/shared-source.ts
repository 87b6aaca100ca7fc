import { RlsError } from '../base/rls-error.js'
import type { CallOptions, LinkSource } from './link.js'

export function destroyedError(): Error {
  return new Error('driver has already been destroyed')
}

export function lentTwiceError(): RlsError {
  return new RlsError(
    'RLS_UNSUPPORTED',
    'The pool gave one connection to two callers at once, who would share a scope. Use a real pool, with `max: 1` for a single connection.',
  )
}

/** Opens a source once for all the Kysely instances that share it. */
export class SharedSource {
  readonly links: LinkSource
  #opened: Promise<void> | undefined
  #closed = false

  constructor(links: LinkSource) {
    this.links = links
  }

  /** A late session must not make a pool factory open a pool that nobody will close. */
  open(mayReopen: boolean, options?: CallOptions): Promise<void> {
    if (this.#closed && !mayReopen) return Promise.reject(destroyedError())
    this.#closed = false
    this.#opened ??= this.links.open(options).catch((error) => {
      this.#opened = undefined
      throw error
    })
    return this.#opened
  }

  async close(options?: CallOptions): Promise<void> {
    const opened = this.#opened
    this.#opened = undefined
    this.#closed = true
    if (!opened) return
    await opened
    await this.links.close(options)
  }
}
