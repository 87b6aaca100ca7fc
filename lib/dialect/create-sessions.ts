import { Kysely, type KyselyConfig } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import type { ContextFields, ContextInput } from '../context/field-types.js'
import type { RlsDialect } from './rls-dialect.js'

export interface SessionsConfig<DB, F extends ContextFields, Args extends unknown[]>
  extends Pick<KyselyConfig, 'plugins' | 'log'> {
  readonly dialect: RlsDialect<DB, F>
  /** Gives the context, or null for anonymous. */
  readonly getContext: (
    ...args: Args
  ) => NoInfer<ContextInput<F>> | null | PromiseLike<NoInfer<ContextInput<F>> | null>
}

/** Gives a Kysely that is bound to one context. It holds no connection, and needs no `destroy()`. */
export type Sessions<DB, Args extends unknown[]> = (...args: Args) => Promise<Kysely<DB>>

/**
 * A factory from a request, a job or anything else to a Kysely that sees only its rows. It rejects with
 * `RLS_CONTEXT_INVALID` before any SQL.
 *
 * ```ts
 * const sessions = createSessions({ dialect, getContext: (job: Job) => ({ orgId: job.orgId }) })
 * const db = await sessions(job)
 * ```
 */
export function createSessions<DB, F extends ContextFields, Args extends unknown[]>(
  config: SessionsConfig<DB, F, Args>,
): Sessions<DB, Args> {
  const { dialect, getContext, plugins, log } = config
  if (typeof dialect?.withContext !== 'function' || typeof getContext !== 'function') {
    throw new RlsError(
      'RLS_ARGUMENT_INVALID',
      'createSessions needs an RlsDialect as `dialect`, and a `getContext` function.',
    )
  }
  return async (...args) =>
    new Kysely<DB>({ dialect: dialect.withContext(await getContext(...args)), plugins, log })
}
