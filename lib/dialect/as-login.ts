import { CompiledQuery } from 'kysely'

const AS_LOGIN: unique symbol = Symbol.for('kysely-rls.as-login')

export interface LoginWork {
  /** A role that no later statement of the transaction can switch to. */
  readonly dropsRole?: string
}

/** A statement of this library that runs as the login role, even in a scoped transaction. */
export function asLogin(sql: string, work: LoginWork = {}): CompiledQuery {
  return Object.freeze({ ...CompiledQuery.raw(sql), [AS_LOGIN]: work })
}

/** Undefined for any statement that `asLogin` did not make. */
export function loginWorkOf(query: CompiledQuery): LoginWork | undefined {
  return (query as { [AS_LOGIN]?: LoginWork })[AS_LOGIN]
}
