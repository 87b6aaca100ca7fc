import { EventEmitter } from 'node:events'
import type { Context, MiddlewareHandler } from 'hono'
import { isRlsRefusal } from '../dialect/is-rls-refusal.js'
import type { AnyRls } from '../policy/registry.js'
import type { AmbientOptions, SessionOptions } from './adapter-options.js'
import { createAdmit } from './admit-request.js'
import { bindBody } from './bind-body.js'
import { REFUSED } from './error-body.js'
import { RequestScope } from './request-scope.js'

export { isRlsRefusal }

/**
 * Runs the rest of the request in its context. An invalid context is a 400.
 *
 * ```ts
 * app.use(rlsMiddleware({ rls, getContext: (c) => verifyToken(c.req.header('authorization')) }))
 * ```
 */
export function rlsMiddleware<R extends AnyRls>(options: AmbientOptions<R, Context>): MiddlewareHandler
/** Sets `c.var.db` to the request's session. An invalid context is a 400. */
export function rlsMiddleware<Session>(
  options: SessionOptions<Context, Session>,
): MiddlewareHandler<{ Variables: { db: Session } }>
export function rlsMiddleware(
  options: AmbientOptions<AnyRls, Context> | SessionOptions<Context, unknown>,
): MiddlewareHandler {
  const admit = createAdmit(options)
  return async (c, next) => {
    const admission = await admit(c)
    if ('invalid' in admission) return c.json(admission.invalid, 400)
    if ('session' in admission) {
      c.set('db', admission.session)
      return await next()
    }

    const scope = RequestScope.open(admission.scope, admission.context, c)
    // @hono/node-server hands Node's own request and response to the app.
    const { incoming, outgoing } = Object(c.env) as { incoming?: unknown; outgoing?: unknown }
    if (incoming instanceof EventEmitter && outgoing instanceof EventEmitter)
      scope.bindStreams(incoming, outgoing)
    await scope.enter(next)
    const bound = c.finalized && bindBody(c.res, scope.enter)
    if (!bound) return
    // Hono would merge the old response into the new one.
    c.res = undefined
    c.res = bound
  }
}

/** For `onError`: answers a policy's refusal with a 403, and every other error as Hono does by default. */
export function rlsErrorHandler(error: Error, c: Context): Response {
  if (isRlsRefusal(error)) return c.json(REFUSED, 403)
  if ('getResponse' in error && typeof error.getResponse === 'function') {
    const response: Response = error.getResponse()
    return c.newResponse(response.body, response)
  }
  console.error(error)
  return c.text('Internal Server Error', 500)
}

export default rlsMiddleware
