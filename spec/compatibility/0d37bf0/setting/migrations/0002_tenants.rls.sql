-- kysely-rls migration, format 1
-- state: c277f976df95a513 -> 259d08eef3c13b81

begin;
set local lock_timeout = '3s';

-- Views need PostgreSQL 15.
do $rls$
begin
  if current_setting('server_version_num')::int < 150000 then
    raise exception 'RLS_UNSUPPORTED: The view % cannot obey policies before PostgreSQL 15, and this is %. Upgrade, or drop rls.view() and query its tables.',
      'public.item_ids', current_setting('server_version');
  end if;
end
$rls$;

-- Create the roles if the cluster lacks them, and let this user switch to them.
do $rls$
declare
  has_set_option boolean := current_setting('server_version_num')::int >= 160000;
  switching text := case when has_set_option then 'set' else 'member' end;
  wanted record;
  exempt boolean;
  creation text;
  membership text;
  ask text[] := '{}';
begin
  for wanted in select * from (values ('release_user', false)) as roles (name, bypass) loop
    creation := format('create role %I nologin', wanted.name) || case when wanted.bypass then ' bypassrls' else '' end;
    membership := format('grant %I to %I', wanted.name, session_user) || case when has_set_option then ' with set true' else '' end;

    if not exists (select from pg_roles where rolname = wanted.name) then
      begin
        execute creation;
        execute format('comment on role %I is %L', wanted.name, 'Created by a kysely-rls migration');
      exception
        when duplicate_object or unique_violation then null;
        when insufficient_privilege then ask := ask || creation || membership; continue;
      end;
    end if;

    select rolsuper or rolbypassrls into exempt from pg_roles where rolname = wanted.name;
    if exempt and not wanted.bypass then
      raise exception E'RLS_ROLE_UNSAFE: The role % exists and ignores every policy. Name another role or, if nothing else relies on it, ask an administrator to run:\n%;',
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
    raise exception E'RLS_PRIVILEGE_MISSING: The user % may not set up the roles. Ask an administrator to run this, then migrate again:\n%;',
      quote_ident(session_user), array_to_string(ask, E';\n');
  end if;
end
$rls$;

-- public.item_ids
alter view "public"."item_ids" set (security_invoker = true);
grant select on "public"."item_ids" to "release_user";

-- public.items
alter table "public"."items" enable row level security;
alter table "public"."items" force row level security;
create policy "owner_delete" on "public"."items"
  as restrictive for delete to public
  using ((select current_setting('rls.bypass_rls', true) = 'true') or ("public"."items"."owner_id" = (select nullif(current_setting('rls.user_id', true), '')::integer)));
create policy "owner_update" on "public"."items"
  as restrictive for update to public
  using ((select current_setting('rls.bypass_rls', true) = 'true') or ("public"."items"."owner_id" = (select nullif(current_setting('rls.user_id', true), '')::integer)));
create policy "rls_isolate_tenant" on "public"."items"
  as restrictive for all to public
  using ((select current_setting('rls.bypass_rls', true) = 'true') or ("tenant" = (select nullif(current_setting('rls.tenant', true), '')::text)))
  with check ((select current_setting('rls.bypass_rls', true) = 'true') or ("tenant" = (select nullif(current_setting('rls.tenant', true), '')::text)));
create policy "rls_allow" on "public"."items"
  as permissive for all to public
  using (true)
  with check (true);
create policy "rls_bypass" on "public"."items"
  as permissive for all to public
  using ((select current_setting('rls.bypass_rls', true) = 'true'))
  with check ((select current_setting('rls.bypass_rls', true) = 'true'));
grant select, insert, update, delete on "public"."items" to "release_user";

-- Schemas
grant usage on schema "public" to "release_user";

-- Sequences that release_user needs for inserts
do $rls$
declare
  tables oid[] := array[
    to_regclass('"public"."items"')
  ]::oid[];
  used regclass;
begin
  for used in
    select sequence from (
      select d.refobjid as relation, s.oid as sequence
      from pg_class s join pg_depend d on d.classid = s.tableoid and d.objid = s.oid and d.refclassid = s.tableoid
      where s.relkind = 'S'
      union
      select a.adrelid, s.oid
      from pg_class s join pg_depend d on d.refclassid = s.tableoid and d.refobjid = s.oid
      join pg_attrdef a on d.classid = a.tableoid and d.objid = a.oid
      where s.relkind = 'S'
    ) as uses
    group by sequence having bool_or(relation = any(tables))
  loop
    execute format('grant usage on sequence %s to %I', used, 'release_user');
  end loop;
end
$rls$;

-- Stop if isolateBy would override a hand-written policy.
do $rls$
declare
  overridden text;
begin
  select string_agg(format('%I on %s', polname, relation), ', ' order by relation::text, polname) into overridden
  from (values
    (to_regclass('"public"."items"'), '*', array['owner_delete', 'owner_update', 'rls_allow', 'rls_bypass', 'rls_isolate_tenant']::text[])
  ) as opened (relation, commands, declared)
  join pg_policy on polrelid = relation
  where polpermissive and polname <> all(declared)
    and (commands = '*' or polcmd = '*' or strpos(commands, polcmd::text) > 0);
  if overridden is not null then
    raise exception 'RLS_MIGRATION_INVALID: isolateBy would open to the whole tenant what a hand-written permissive policy limits: %. Narrow its `allow` (such as { allow: ''none'' }) and generate this migration again, or drop that policy first.', overridden;
  end if;
end
$rls$;

commit;

-- The way down is commented out, so that psql goes up only.
-- rls:down
-- begin;
-- set local lock_timeout = '3s';
--
-- -- public.item_ids
-- revoke select on "public"."item_ids" from "release_user";
-- alter view "public"."item_ids" reset (security_invoker);
--
-- -- public.items
-- revoke select, insert, update, delete on "public"."items" from "release_user";
-- drop policy if exists "rls_allow" on "public"."items";
-- drop policy if exists "rls_bypass" on "public"."items";
-- drop policy if exists "owner_delete" on "public"."items";
-- drop policy if exists "owner_update" on "public"."items";
-- drop policy if exists "rls_isolate_tenant" on "public"."items";
-- alter table "public"."items" disable row level security;
-- alter table "public"."items" no force row level security;
--
-- -- Schemas
-- revoke usage on schema "public" from "release_user";
--
-- -- Sequences that release_user no longer needs for inserts
-- do $rls$
-- declare
--   tables oid[] := array[
--     to_regclass('"public"."items"')
--   ]::oid[];
--   used regclass;
-- begin
--   for used in
--     select sequence from (
--       select d.refobjid as relation, s.oid as sequence
--       from pg_class s join pg_depend d on d.classid = s.tableoid and d.objid = s.oid and d.refclassid = s.tableoid
--       where s.relkind = 'S'
--       union
--       select a.adrelid, s.oid
--       from pg_class s join pg_depend d on d.refclassid = s.tableoid and d.refobjid = s.oid
--       join pg_attrdef a on d.classid = a.tableoid and d.objid = a.oid
--       where s.relkind = 'S'
--     ) as uses
--     group by sequence having bool_or(relation = any(tables)) and not bool_or(exists (
--       select from pg_class t, aclexplode(t.relacl) acl
--       where t.oid = relation and pg_get_userbyid(acl.grantee) = 'release_user' and acl.privilege_type = 'INSERT'))
--   loop
--     execute format('revoke usage on sequence %s from %I', used, 'release_user');
--   end loop;
-- end
-- $rls$;
--
-- -- Drop the roles if a migration created them and nothing in the cluster uses them.
-- do $rls$
-- declare
--   unused text;
-- begin
--   for unused in
--     select rolname from pg_roles r
--     where rolname = any(array['release_user']::text[])
--       and shobj_description(r.oid, 'pg_authid') = 'Created by a kysely-rls migration'
--       and not rolcanlogin
--       and not exists (
--         select from pg_auth_members m
--         where m.member = r.oid or (m.roleid = r.oid and pg_get_userbyid(m.member) not in (current_user, session_user)))
--   loop
--     begin
--       execute format('drop role %I', unused);
--     exception when dependent_objects_still_exist or insufficient_privilege or undefined_object then null;
--     end;
--   end loop;
-- end
-- $rls$;
--
-- commit;
-- rls:end
