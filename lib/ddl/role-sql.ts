import { doBlock } from '../base/portable-sql.js'
import { quoteLiteral } from '../base/sql-text.js'
import type { RoleState } from '../policy/security-state.js'
import { textArraySql } from './statement-sql.js'

/** The comment on a role that a migration created. `down` drops no role that lacks it. */
const MARK = quoteLiteral('Created by a kysely-rls migration')

/**
 * Creates the roles that are missing and lets the migrating user switch to them. A role belongs to the
 * whole cluster, so one that exists is never altered, and another database may be creating it right now.
 * From PostgreSQL 16, `set role` also needs a membership that has the SET option.
 */
export function ensureRolesSql(roles: readonly RoleState[]): string {
  // NULL passes neither test of BYPASSRLS below.
  const wanted = roles
    .map(({ name, bypass, everyRow }) => `(${quoteLiteral(name)}, ${everyRow ? 'null::boolean' : bypass})`)
    .join(', ')
  return doBlock(`declare
  has_set_option boolean := current_setting('server_version_num')::int >= 160000;
  switching text := case when has_set_option then 'set' else 'member' end;
  wanted record;
  exempt boolean;
  creation text;
  membership text;
  ask text[] := '{}';
begin
  for wanted in select * from (values ${wanted}) as roles (name, bypass) loop
    creation := format('create role %I nologin', wanted.name) || case when wanted.bypass then ' bypassrls' else '' end;
    membership := format('grant %I to %I', wanted.name, session_user) || case when has_set_option then ' with set true' else '' end;

    if not exists (select from pg_roles where rolname = wanted.name) then
      begin
        execute creation;
        execute format('comment on role %I is %L', wanted.name, ${MARK});
      exception
        when duplicate_object or unique_violation then null;
        when insufficient_privilege then ask := ask || creation || membership; continue;
      end;
    end if;

    select rolsuper or rolbypassrls into exempt from pg_roles where rolname = wanted.name;
    if exempt and not wanted.bypass then
      raise exception E'RLS_ROLE_UNSAFE: The role % exists and ignores every policy. Name another role or, if nothing else relies on it, ask an administrator to run:\\n%;',
        quote_ident(wanted.name), format('alter role %I nosuperuser nobypassrls', wanted.name);
    elsif wanted.bypass and not exempt then
      ask := ask || format('alter role %I bypassrls', wanted.name);
    end if;

    if not pg_has_role(session_user, wanted.name, switching) then
      begin
        execute membership;
      exception when insufficient_privilege or unique_violation then null;
      end;
      if not pg_has_role(session_user, wanted.name, switching) then ask := ask || membership; end if;
    end if;
  end loop;

  if cardinality(ask) > 0 then
    raise exception E'RLS_PRIVILEGE_MISSING: The user % may not set up the roles. Ask an administrator to run this, then migrate again:\\n%;',
      quote_ident(session_user), array_to_string(ask, E';\\n');
  end if;
end`)
}

/** PostgreSQL refuses to drop a role that holds a grant, but not one that has members, so that is checked. */
export function dropUnusedRolesSql(names: readonly string[]): string {
  return doBlock(`declare
  unused text;
begin
  for unused in
    select rolname from pg_roles r
    where rolname = any(${textArraySql(names)})
      and shobj_description(r.oid, 'pg_authid') = ${MARK}
      and not rolcanlogin
      and not exists (
        select from pg_auth_members m
        where m.member = r.oid or (m.roleid = r.oid and pg_get_userbyid(m.member) not in (current_user, session_user)))
  loop
    begin
      execute format('drop role %I', unused);
    exception when dependent_objects_still_exist or insufficient_privilege or undefined_object then null;
    end;
  end loop;
end`)
}
