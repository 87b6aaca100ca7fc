import { CompiledQuery } from 'kysely'

const AS_LOGIN = Symbol.for('kysely-rls.as-login')

/** A statement of this library that runs as the login role, even in a scoped transaction. */
export function asLogin(sql: string): CompiledQuery {
  return Object.freeze({ ...CompiledQuery.raw(sql), [AS_LOGIN]: true })
}

export function runsAsLogin(query: CompiledQuery): boolean {
  return AS_LOGIN in query
}
