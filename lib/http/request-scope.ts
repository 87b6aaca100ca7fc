import type { EventEmitter } from 'node:events'
import type { AmbientScope } from '../context/ambient-scope.js'
import { ANONYMOUS, type Context } from '../context/context-parser.js'
import { bindEmit, bindListeners } from './bind-listeners.js'

/** By a registry's scope, then by request: an app may have two registries, or mount an adapter twice. */
const requests = new WeakMap<AmbientScope, WeakMap<object, RequestScope>>()

/** The contexts that adapters made, as opposed to those that the app entered itself. */
const admitted = new WeakSet<Context>()

/** Keeps one request in its context, across the events of its streams. */
export class RequestScope {
  readonly #scope: AmbientScope
  #context: Context | undefined
  #bound = false

  private constructor(scope: AmbientScope) {
    this.#scope = scope
  }

  /** Gives `request` its context, in place of any that it had. */
  static open(scope: AmbientScope, context: Context, request: object): RequestScope {
    const known = requests.get(scope) ?? new WeakMap<object, RequestScope>()
    const opened = known.get(request) ?? new RequestScope(scope)
    requests.set(scope, known.set(request, opened))
    opened.#context = context
    if (context !== ANONYMOUS) admitted.add(context)
    return opened
  }

  readonly enter = <T>(fn: () => T): T => this.#scope.enter(this.#context, fn)

  /** Enters if the scope was lost, or is another request's. One that the app chose stays. */
  readonly resume = <T>(fn: () => T): T => {
    const frame = this.#scope.frame()
    const strayed =
      !frame || (frame.context && frame.context !== this.#context && admitted.has(frame.context))
    return strayed ? this.enter(fn) : fn()
  }

  /** Events come from the socket, which has no scope, or from the end of the response before. */
  bindStreams(request: EventEmitter, response: EventEmitter): this {
    if (this.#bound) return this
    this.#bound = true
    bindListeners(request, this.resume)
    bindListeners(response, this.resume)
    // A streaming parser may have been piped from the request before the adapter ran.
    bindEmit(request, this.enter)
    // Node's own listener for `finish` starts the socket's next response, which must inherit nothing.
    bindEmit(response, (fn) => this.#scope.enter(undefined, fn))
    return this
  }
}
