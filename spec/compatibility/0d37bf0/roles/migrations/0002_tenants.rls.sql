-- kysely-rls migration, format 1
-- state: c277f976df95a513 -> f5ceb4596a3fd15c

begin;
set local lock_timeout = '3s';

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
  for wanted in select * from (values ('release_admin', true), ('release_user', false)) as roles (name, bypass) loop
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

-- public.members
alter table "public"."members" enable row level security;
alter table "public"."members" no force row level security;
create policy "rls_isolate_org_id" on "public"."members"
  as restrictive for all to public
  using ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid))
  with check ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid));
create policy "rls_allow_select" on "public"."members"
  as permissive for select to public
  using (true);
grant select, insert, update, delete on "public"."members" to "release_admin";
grant select, insert, update, delete on "public"."members" to "release_user";

-- public.notes
alter table "public"."notes" enable row level security;
alter table "public"."notes" force row level security;
create policy "not_frozen" on "public"."notes"
  as restrictive for update to public
  using ((select nullif(current_setting('rls.frozen', true), '')::boolean) is not true and current_user <> 'guest');
create policy "rls_isolate_org_id" on "public"."notes"
  as restrictive for all to public
  using ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid))
  with check ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid));
create policy "admins_delete" on "public"."notes"
  as permissive for delete to "release_user"
  using (exists (select "user_id" from "public"."members" where "public"."members"."org_id" = "public"."notes"."org_id" and "public"."members"."user_id" = (select nullif(current_setting('rls.user_id', true), '')::integer) and "rank" = 'admin'));
create policy "admins_select" on "public"."notes"
  as permissive for select to "release_user"
  using (exists (select "user_id" from "public"."members" where "public"."members"."org_id" = "public"."notes"."org_id" and "public"."members"."user_id" = (select nullif(current_setting('rls.user_id', true), '')::integer) and "rank" = 'admin'));
create policy "author" on "public"."notes"
  as permissive for all to public
  using ("public"."notes"."author_id" = (select nullif(current_setting('rls.user_id', true), '')::integer))
  with check (("public"."notes"."author_id" = (select nullif(current_setting('rls.user_id', true), '')::integer) and "public"."notes"."title" <> 'it''s'));
create policy "team" on "public"."notes"
  as permissive for select to public
  using (("public"."notes"."shared" = true or "public"."notes"."team_id" = any((select nullif(current_setting('rls.team_ids', true), '')::integer[])::integer[])));
alter table only "public"."notes" alter column "org_id" set default nullif(current_setting('rls.org_id', true), '')::uuid;
grant select, insert, update, delete on "public"."notes" to "release_admin";
grant select, insert, update, delete on "public"."notes" to "release_user";

-- public.orgs
alter table "public"."orgs" enable row level security;
alter table "public"."orgs" force row level security;
create policy "rls_isolate_id" on "public"."orgs"
  as restrictive for all to public
  using ("id" = (select nullif(current_setting('rls.org_id', true), '')::uuid))
  with check ("id" = (select nullif(current_setting('rls.org_id', true), '')::uuid));
create policy "rls_allow_select" on "public"."orgs"
  as permissive for select to public
  using (true);
create policy "rls_allow_update" on "public"."orgs"
  as permissive for update to public
  using (true)
  with check (true);
grant select, insert, update, delete on "public"."orgs" to "release_admin";
grant select, insert, update, delete on "public"."orgs" to "release_user";

-- public.plans
do $rls$
begin if (select relrowsecurity or relforcerowsecurity from pg_class where oid = '"public"."plans"'::regclass) then
  alter table "public"."plans" disable row level security;
  alter table "public"."plans" no force row level security;
end if; end
$rls$;
grant select, insert, update, delete on "public"."plans" to "release_admin";
grant select on "public"."plans" to "release_user";

-- Schemas
grant usage on schema "public" to "release_admin";
grant usage on schema "public" to "release_user";

-- Sequences that release_admin needs for inserts
do $rls$
declare
  tables oid[] := array[
    to_regclass('"public"."members"'),
    to_regclass('"public"."notes"'),
    to_regclass('"public"."orgs"'),
    to_regclass('"public"."plans"')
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
    execute format('grant usage on sequence %s to %I', used, 'release_admin');
  end loop;
end
$rls$;

-- Sequences that release_user needs for inserts
do $rls$
declare
  tables oid[] := array[
    to_regclass('"public"."members"'),
    to_regclass('"public"."notes"'),
    to_regclass('"public"."orgs"')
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
    (to_regclass('"public"."members"'), 'r', array['rls_allow_select', 'rls_isolate_org_id']::text[]),
    (to_regclass('"public"."orgs"'), 'rw', array['rls_allow_select', 'rls_allow_update', 'rls_isolate_id']::text[])
  ) as opened (relation, commands, declared)
  join pg_policy on polrelid = relation
  where polpermissive and polname <> all(declared)
    and (commands = '*' or polcmd = '*' or strpos(commands, polcmd::text) > 0);
  if overridden is not null then
    raise exception 'RLS_MIGRATION_INVALID: isolateBy would open to the whole tenant what a hand-written permissive policy limits: %. Narrow its `allow` (such as { allow: ''none'' }) and generate this migration again, or drop that policy first.', overridden;
  end if;
end
$rls$;

-- Stop if something unprotected shows rows of a protected table.
do $rls$
declare
  unprotected oid[] := array[
    to_regclass('"public"."plans"')
  ]::oid[];
  exposed text;
begin
  with recursive reads (shared, relation) as (
    select listed, listed from unnest(unprotected) as listed
    union
    select shared, source from reads, lateral (
      select d.refobjid from pg_rewrite r join pg_depend d on d.classid = r.tableoid and d.objid = r.oid
      where r.ev_class = relation and r.ev_type = '1' and d.refclassid = 'pg_class'::regclass
      union all
      select inhrelid from pg_inherits where inhparent = relation
    ) as sources (source)
  ), shows (shared, relation) as (
    select * from reads
    union
    select shared, inhparent from shows join pg_inherits on inhrelid = relation
  )
  select string_agg(format('%s shows rows of %s', shared::regclass, relation::regclass), ', ' order by shared, relation) into exposed
  from shows join pg_class c on c.oid = relation where c.relrowsecurity;
  if exposed is not null then
    raise exception 'RLS_MIGRATION_INVALID: unprotected() would go around the policies of a protected table: %. Declare a view with rls.view(), and reach a partition through its parent or protect it too. Then generate this migration again.', exposed;
  end if;
end
$rls$;

commit;

-- The way down is commented out, so that psql goes up only.
-- rls:down
-- begin;
-- set local lock_timeout = '3s';
--
-- -- public.members
-- revoke select, insert, update, delete on "public"."members" from "release_admin";
-- revoke select, insert, update, delete on "public"."members" from "release_user";
-- drop policy if exists "rls_allow_select" on "public"."members";
-- drop policy if exists "rls_isolate_org_id" on "public"."members";
-- alter table "public"."members" disable row level security;
-- alter table "public"."members" no force row level security;
--
-- -- public.notes
-- revoke select, insert, update, delete on "public"."notes" from "release_admin";
-- revoke select, insert, update, delete on "public"."notes" from "release_user";
-- drop policy if exists "admins_delete" on "public"."notes";
-- drop policy if exists "admins_select" on "public"."notes";
-- drop policy if exists "author" on "public"."notes";
-- drop policy if exists "team" on "public"."notes";
-- drop policy if exists "not_frozen" on "public"."notes";
-- drop policy if exists "rls_isolate_org_id" on "public"."notes";
-- alter table only "public"."notes" alter column "org_id" drop default;
-- alter table "public"."notes" disable row level security;
-- alter table "public"."notes" no force row level security;
--
-- -- public.orgs
-- revoke select, insert, update, delete on "public"."orgs" from "release_admin";
-- revoke select, insert, update, delete on "public"."orgs" from "release_user";
-- drop policy if exists "rls_allow_select" on "public"."orgs";
-- drop policy if exists "rls_allow_update" on "public"."orgs";
-- drop policy if exists "rls_isolate_id" on "public"."orgs";
-- alter table "public"."orgs" disable row level security;
-- alter table "public"."orgs" no force row level security;
--
-- -- public.plans
-- revoke select, insert, update, delete on "public"."plans" from "release_admin";
-- revoke select on "public"."plans" from "release_user";
--
-- -- Schemas
-- revoke usage on schema "public" from "release_admin";
-- revoke usage on schema "public" from "release_user";
--
-- -- Sequences that release_admin no longer needs for inserts
-- do $rls$
-- declare
--   tables oid[] := array[
--     to_regclass('"public"."members"'),
--     to_regclass('"public"."notes"'),
--     to_regclass('"public"."orgs"'),
--     to_regclass('"public"."plans"')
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
--       where t.oid = relation and pg_get_userbyid(acl.grantee) = 'release_admin' and acl.privilege_type = 'INSERT'))
--   loop
--     execute format('revoke usage on sequence %s from %I', used, 'release_admin');
--   end loop;
-- end
-- $rls$;
--
-- -- Sequences that release_user no longer needs for inserts
-- do $rls$
-- declare
--   tables oid[] := array[
--     to_regclass('"public"."members"'),
--     to_regclass('"public"."notes"'),
--     to_regclass('"public"."orgs"')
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
--     where rolname = any(array['release_admin', 'release_user']::text[])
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
