import type { FastifyPluginAsync, FastifyReply, FastifyRequest, HookHandlerDoneFunction } from 'fastify'
import { invalidArgument } from '../base/invalid-argument.js'
import { isRlsRefusal } from '../dialect/is-rls-refusal.js'
import type { AnyRls } from '../policy/registry.js'
import type { AdapterOptions, RegisteredDb, RegisteredSession } from './adapter-options.js'
import { createAdmit } from './admit-request.js'
import { REFUSED } from './error-body.js'
import { RequestScope } from './request-scope.js'

export { isRlsRefusal }

/**
 * Name your database here, and `request.db` has its type.
 *
 * ```ts
 * declare module 'kysely-rls/fastify' {
 *   interface Register { database: Database }
 * }
 * ```
 */
// biome-ignore lint/suspicious/noEmptyInterface: apps add to it
export interface Register {}

declare module 'fastify' {
  interface FastifyRequest extends RegisteredDb<Register> {}
}

const HOOKS = ['onRequest', 'preValidation', 'preHandler'] as const

export type RlsPluginOptions<R extends AnyRls = AnyRls> = AdapterOptions<
  R,
  FastifyRequest,
  RegisteredSession<Register>
> & {
  /** When the context is read. Choose a hook no earlier than your authentication. Default: `onRequest`. */
  readonly hook?: (typeof HOOKS)[number]
}

type Hook = (request: FastifyRequest, reply: FastifyReply, done: HookHandlerDoneFunction) => void

const plugin: FastifyPluginAsync<RlsPluginOptions> = async (app, options) => {
  const admit = createAdmit(options)
  const { hook = 'onRequest' } = options
  if (!HOOKS.includes(hook)) {
    throw invalidArgument(`\`hook\` must be one of ${HOOKS.join(', ')}.`)
  }
  if (options.sessions && !app.hasRequestDecorator('db')) app.decorateRequest('db', null as never)

  const scopes = new WeakMap<FastifyRequest, RequestScope>()
  const resume = <T>(request: FastifyRequest, fn: () => T): T => {
    const scope = scopes.get(request)
    return scope ? scope.resume(fn) : fn()
  }
  // These hooks take a callback because an async one cannot leave its scope to what follows.
  const addHook = (name: (typeof HOOKS)[number], run: Hook): unknown => app.addHook(name as 'onRequest', run)

  addHook(hook, (request, reply, done) => {
    admit(request)
      .then((admission) => {
        if ('invalid' in admission) reply.code(400).send(admission.invalid)
        else if ('session' in admission) {
          Object.assign(request, { db: admission.session })
          done()
        } else {
          const scope = RequestScope.open(admission.scope, admission.context, request)
          scopes.set(request, scope.bindStreams(request.raw, reply.raw))
          scope.enter(done)
        }
      })
      .catch(done)
  })
  if (options.sessions) return

  // Another plugin's hook may call `done` from a callback that has lost the scope.
  for (const later of HOOKS.slice(HOOKS.indexOf(hook) + 1)) {
    addHook(later, (request, _reply, done) => resume(request, done))
  }
  app.addHook('onRoute', (route) => {
    const { handler } = route
    route.handler = function (request, reply) {
      return resume(request, () => handler.call(this, request, reply))
    }
  })
}

/**
 * Runs each request in its context or, given `sessions`, sets `request.db`. An invalid context is a 400.
 *
 * ```ts
 * await app.register(rlsPlugin, { rls, getContext: (request) => verifyToken(request.headers.authorization) })
 * ```
 */
export const rlsPlugin: FastifyPluginAsync<RlsPluginOptions> = Object.assign(plugin, {
  // Fastify's way to have a plugin's hooks apply to the instance that registers it.
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'kysely-rls',
  [Symbol.for('plugin-meta')]: { name: 'kysely-rls' },
})

/** For `setErrorHandler`: answers a policy's refusal with a 403, and passes every other error up. */
export function rlsErrorHandler(error: unknown, _request: FastifyRequest, reply: FastifyReply): void {
  if (!isRlsRefusal(error)) throw error
  reply.code(403).type('application/json').send(JSON.stringify(REFUSED))
}

export default rlsPlugin
