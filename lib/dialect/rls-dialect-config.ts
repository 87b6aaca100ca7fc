import type { Dialect, PostgresDialectConfig } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import type { ContextFields, ContextValues } from '../context/field-types.js'
import type { Rls } from '../policy/rls.js'
import type { Observation } from './observe/observation.js'

interface ScopingConfig<DB, F extends ContextFields> {
  readonly rls: Rls<DB, F>
  /**
   * A database role per user: each statement runs as the role that this names. Anonymous statements run
   * as the registry's `role`.
   */
  readonly role?: (context: ContextValues<F>) => string
  /**
   * For a rollout: **nothing is enforced**. Statements run as the login, with the context set. This is
   * called once for each distinct statement that enforcement would refuse, or would run with no context.
   */
  readonly observe?: ((observation: Observation) => unknown) | undefined
}

/** `PostgresDialect`'s config for `pg`, or any other PostgreSQL dialect to wrap. */
export type RlsDialectConfig<DB, F extends ContextFields> = ScopingConfig<DB, F> &
  (
    | (PostgresDialectConfig & {
        /** Keeps lookups by a unique key and plain inserts prepared, outside transactions. */
        readonly prepare?: boolean
        readonly dialect?: undefined
      })
    | { readonly dialect: Dialect; readonly pool?: undefined; readonly prepare?: undefined }
  )

export function assertDialectConfig(config: {
  pool?: unknown
  dialect?: unknown
  role?: unknown
  prepare?: unknown
  observe?: unknown
}): void {
  const problems = [
    !config.pool === !config.dialect && 'pass either `pool` or `dialect`',
    config.role !== undefined &&
      typeof config.role !== 'function' &&
      '`role` must be a function of the context; one role for everybody goes to createRls({ role })',
    config.observe !== undefined &&
      typeof config.observe !== 'function' &&
      '`observe` must be a function that takes each report; to enforce, leave it out',
    config.dialect &&
      config.prepare &&
      '`prepare` needs `pool`; a wrapped dialect prepares by its own options',
  ].filter(Boolean)
  if (problems.length > 0) throw new RlsError('RLS_ARGUMENT_INVALID', `RlsDialect: ${problems.join('; ')}.`)
}
