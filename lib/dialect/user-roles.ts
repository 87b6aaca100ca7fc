import type { CompiledQuery, Kysely, Transaction } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { sqlState } from '../base/sql-state.js'
import { quoteIdentifier, quoteLiteral } from '../base/sql-text.js'
import { type AnyRls, registryOf } from '../policy/registry.js'
import { asLogin } from './as-login.js'
import { assertUserRoleName } from './scope-resolver.js'

function groupFor(rls: AnyRls, name: string): string {
  const registry = registryOf(rls).compiled()
  assertUserRoleName(name, registry)
  if (registry.role === undefined) {
    throw new RlsError(
      'RLS_ARGUMENT_INVALID',
      "Users' roles need a group that holds the grants: pass `role` to createRls().",
    )
  }
  return registry.role
}

async function administer<DB>(
  db: Kysely<DB> | Transaction<DB>,
  group: string,
  query: CompiledQuery,
): Promise<void> {
  try {
    await db.executeQuery(query)
  } catch (error) {
    if (sqlState(error) !== '42501') throw error
    throw new RlsError(
      'RLS_PRIVILEGE_MISSING',
      `The login may not manage users' roles. Ask an administrator for: alter role <login> createrole; grant ${quoteIdentifier(group)} to <login> with admin option;`,
      { cause: error },
    )
  }
}

/**
 * Creates a user's role as a member of the registry's `role`, and lets the login switch to it. It runs as
 * the login, which needs CREATEROLE, and rolls back with the transaction that `db` may be.
 *
 * ```ts
 * await db.transaction().execute(async (trx) => {
 *   const { id } = await trx.insertInto('users').values({ name }).returning('id').executeTakeFirstOrThrow()
 *   await createUserRole(trx, rls, `user_${id}`)
 * })
 * ```
 */
export async function createUserRole<DB>(
  db: Kysely<DB> | Transaction<DB>,
  rls: AnyRls,
  name: string,
): Promise<void> {
  const group = groupFor(rls, name)
  const grant = `grant ${quoteIdentifier(name)} to session_user`
  // One statement, so that it is whole outside a transaction too. Creating a role does not let its
  // creator switch to it, and only from 16 can the login do so without inheriting its rights.
  const body = `begin
    create role ${quoteIdentifier(name)} nologin inherit in role ${quoteIdentifier(group)};
    execute ${quoteLiteral(grant)} || case
      when current_setting('server_version_num')::int < 160000 then '' else ' with set true, inherit false' end;
  end`
  await administer(db, group, asLogin(`do ${quoteLiteral(body)}`))
}

/**
 * Drops a role that `createUserRole` made, if it exists. The name comes from user data, so any other role
 * is refused with `RLS_ROLE_UNSAFE`.
 */
export async function dropUserRole<DB>(
  db: Kysely<DB> | Transaction<DB>,
  rls: AnyRls,
  name: string,
): Promise<void> {
  const group = groupFor(rls, name)
  const { rows } = await db.executeQuery(
    asLogin(`
      select (not (rolcanlogin or rolsuper or rolbypassrls or rolcreaterole) and exists (
        select from pg_catalog.pg_auth_members m join pg_catalog.pg_roles g on g.oid = m.roleid
        where m.member = r.oid and g.rolname = ${quoteLiteral(group)}
      ))::text as ours
      from pg_catalog.pg_roles r where rolname = ${quoteLiteral(name)}`),
  )
  if (rows.length === 0) return
  if (String(Object.values(rows[0] as object)[0]) !== 'true') {
    throw new RlsError(
      'RLS_ROLE_UNSAFE',
      `This is no user's role: it can log in, has special rights, or is no member of ${quoteIdentifier(group)}. If it has to go, drop it by hand.`,
    )
  }
  await administer(db, group, asLogin(`drop role ${quoteIdentifier(name)}`, { dropsRole: name }))
}
