import { type RawBuilder, sql } from 'kysely'

/**
 * The name of the role that a statement runs as, for policies with a database role per user.
 *
 * ```ts
 * rls.table('clients').permissive('own', { using: (eb) => eb('owner_name', '=', currentUser) })
 * ```
 */
export const currentUser: RawBuilder<string> = sql<string>`current_user`
