import { invalidArgument } from '../base/invalid-argument.js'
import { RlsError } from '../base/rls-error.js'
import type { AmbientScope } from '../context/ambient-scope.js'
import type { Context } from '../context/context-parser.js'
import { type AnyRls, registryOf } from '../policy/registry.js'
import type { AdapterOptions } from './adapter-options.js'
import type { ErrorBody } from './error-body.js'

/** What is to become of a request. */
export type Admission<Session> =
  | { readonly scope: AmbientScope; readonly context: Context }
  | { readonly session: Session }
  | { readonly invalid: ErrorBody }

function refuse(problem: string): never {
  throw invalidArgument(`The RLS adapter ${problem}.`)
}

function turnAway(error: unknown): { invalid: ErrorBody } {
  if (error instanceof RlsError && error.code === 'RLS_CONTEXT_INVALID') {
    return { invalid: { code: error.code, message: error.message } }
  }
  // Frameworks take undefined, and Express also 'route', as leave to carry on to a handler.
  if (typeof error === 'object' && error !== null) throw error
  throw new Error('getContext threw something that is not an Error.', { cause: error })
}

/** Checks an adapter's options, and the registry, now rather than at the first request. */
export function createAdmit<R extends AnyRls, Request, Session>(
  options: AdapterOptions<R, Request, Session>,
): (request: Request) => Promise<Admission<Session>> {
  const { rls, getContext, sessions } = { ...options }
  if (getContext !== undefined && sessions !== undefined) refuse('takes `getContext` or `sessions`, not both')
  if (typeof sessions === 'function') {
    const open = async (request: Request): Promise<Admission<Session>> => ({
      session: await sessions(request),
    })
    return (request) => open(request).catch(turnAway)
  }
  if (typeof getContext !== 'function') refuse('needs `{ rls, getContext }` or `{ sessions }`')

  const registry = registryOf(rls as R)
  registry.compiled()
  const scope = registry.scope.ambient
  const read = async (request: Request): Promise<Admission<Session>> => ({
    scope,
    context: registry.parseContext(await getContext(request)),
  })
  // A connection inherits the scope that its server was started in.
  return (request) => scope.enter(undefined, () => read(request)).catch(turnAway)
}
