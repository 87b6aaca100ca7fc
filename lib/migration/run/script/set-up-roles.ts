import { doBlock } from '../../../base/portable-sql.js'
import { quoteLiteral } from '../../../base/sql-text.js'
import { ROLE_MARK } from '../../../ddl/role-sql.js'
import type { RoleState } from '../../../policy/security-state.js'

/**
 * Does ahead of a file what its own `create role` blocks would do, with what they leave out to stay short.
 * It refuses an app role that ignores policies, gathers all that an administrator has to run, and allows for
 * another database that is creating the same role right now.
 */
export function setUpRolesSql(roles: readonly RoleState[]): string {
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
        execute format('comment on role %I is %L', wanted.name, ${ROLE_MARK});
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
