import { doBlock, sqlName } from '../base/portable-sql.js'
import { quoteIdentifier, quoteLiteral } from '../base/sql-text.js'
import type { RoleState } from '../policy/security-state.js'
import { onlyIf } from './statement-sql.js'

/** The comment on a role that a migration created. `down` drops no role that lacks it. */
export const ROLE_MARK: string = quoteLiteral('Created by a kysely-rls migration')

const MARKED = `shobj_description(r.oid, 'pg_authid') = ${ROLE_MARK}`

function roleOidSql(name: string): string {
  return `to_regrole(${quoteLiteral(quoteIdentifier(name))})`
}

export function roleCreationSql(name: string): string {
  return `create role ${sqlName(name)} nologin`
}

/**
 * A role belongs to the whole cluster, so one that exists is never altered. From PostgreSQL 16, `set role`
 * needs a membership that has the SET option.
 */
export function createRoleSql({ name, bypass }: RoleState): string {
  const role = sqlName(name)
  return doBlock(`begin
  if ${roleOidSql(name)} is null then
    ${roleCreationSql(name)}${bypass ? ' bypassrls' : ''};
    comment on role ${role} is ${ROLE_MARK};
  end if;
  if not pg_has_role(session_user, ${quoteLiteral(name)},
    case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end) then
    grant ${role} to session_user;
  end if;
end`)
}

/** PostgreSQL refuses to drop a role that holds a grant, but not one that has members, so that is checked. */
export function dropRoleSql(name: string): string {
  return doBlock(`begin
  if exists (select from pg_roles r where rolname = ${quoteLiteral(name)} and not rolcanlogin
    and ${MARKED}
    and not exists (select from pg_auth_members where r.oid in (roleid, member)
      and pg_get_userbyid(member) not in (current_user, session_user))) then
    drop role ${sqlName(name)};
  end if;
exception when dependent_objects_still_exist or insufficient_privilege or undefined_object then null;
end`)
}

/** Whether this is the statement above, or the one that an earlier release wrote in its place. */
export function dropsRole(statement: string): boolean {
  return statement.includes(MARKED)
}

/** A role that leaves the registry may have been renamed or dropped by hand, and a revoke would then fail. */
export function whileRoleExists(name: string, statements: readonly string[]): string[] {
  return statements.length === 0 ? [] : [onlyIf(`${roleOidSql(name)} is not null`, ...statements)]
}
