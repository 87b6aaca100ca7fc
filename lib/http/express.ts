import type { ErrorRequestHandler, Request, RequestHandler } from 'express'
import { isRlsRefusal } from '../dialect/is-rls-refusal.js'
import type { AnyRls } from '../policy/registry.js'
import type { AdapterOptions, RegisteredDb, RegisteredSession } from './adapter-options.js'
import { createAdmit } from './admit-request.js'
import { REFUSED } from './error-body.js'
import { RequestScope } from './request-scope.js'

export { isRlsRefusal }

/**
 * Name your database here, and `req.db` has its type.
 *
 * ```ts
 * declare module 'kysely-rls/express' {
 *   interface Register { database: Database }
 * }
 * ```
 */
// biome-ignore lint/suspicious/noEmptyInterface: apps add to it
export interface Register {}

declare global {
  namespace Express {
    interface Request extends RegisteredDb<Register> {}
  }
}

export type RlsMiddlewareOptions<R extends AnyRls = AnyRls> = AdapterOptions<
  R,
  Request,
  RegisteredSession<Register>
>

/**
 * Runs the rest of the request in its context or, given `sessions`, sets `req.db`. An invalid context is a 400.
 *
 * ```ts
 * app.use(rlsMiddleware({ rls, getContext: (req) => verifyToken(req.get('authorization')) }))
 * ```
 */
export function rlsMiddleware<R extends AnyRls>(options: RlsMiddlewareOptions<R>): RequestHandler {
  const admit = createAdmit(options)
  return (req, res, next) => {
    admit(req)
      .then((admission) => {
        if ('invalid' in admission) res.status(400).json(admission.invalid)
        else if ('session' in admission) {
          Object.assign(req, { db: admission.session })
          next()
        } else RequestScope.open(admission.scope, admission.context, req).bindStreams(req, res).enter(next)
      })
      .catch(next)
  }
}

/** Answers a policy's refusal with a 403, and passes every other error on. Add it after the routes. */
export const rlsErrorHandler: ErrorRequestHandler = (error, _req, res, next) => {
  if (isRlsRefusal(error) && !res.headersSent) res.status(403).type('json').json(REFUSED)
  else next(error)
}

export default rlsMiddleware
