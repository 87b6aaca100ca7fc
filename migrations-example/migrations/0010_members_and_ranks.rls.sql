-- kysely-rls migration, format 2
-- state: aaf6c9cd326115f4 -> fabbb59ce6873d89
-- role: "tracker_backup"
-- role: "tracker_support"
begin;
set local lock_timeout = '3s';

-- Create tracker_backup if the cluster lacks it, and let this user switch to it.
do $rls$ begin
  if to_regrole('"tracker_backup"') is null then
    create role "tracker_backup" nologin;
    comment on role "tracker_backup" is 'Created by a kysely-rls migration';
  end if;
  if not pg_has_role(session_user, 'tracker_backup',
    case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end) then
    grant "tracker_backup" to session_user;
  end if;
end $rls$;

-- Create tracker_support if the cluster lacks it, and let this user switch to it.
do $rls$ begin
  if to_regrole('"tracker_support"') is null then
    create role "tracker_support" nologin;
    comment on role "tracker_support" is 'Created by a kysely-rls migration';
  end if;
  if not pg_has_role(session_user, 'tracker_support',
    case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end) then
    grant "tracker_support" to session_user;
  end if;
end $rls$;

-- Functions
create function "public"."accept_invitation"(uuid) returns text
  language sql volatile security definer set search_path = pg_catalog, pg_temp
  as $rls$
with "accepted" as (delete from "public"."invitations" where "org_id" = $1 and "user_id" = (select nullif(current_setting('rls.user_id', true), '')::integer) returning "org_id", "user_id", "name", "role") insert into "public"."members" ("org_id", "user_id", "name", "role") select * from "accepted" returning "role"
$rls$;
create function "public"."rls_members_tenants"() returns setof "public"."members"."org_id"%type
  language plpgsql stable security definer parallel restricted set search_path = pg_catalog, pg_temp set row_security = off
  as $rls$
begin
  return query select "public"."members"."org_id" from "public"."members"
  where "public"."members"."user_id" = nullif(current_setting('rls.user_id', true), '')::integer
    and "public"."members"."role" in ('member', 'admin', 'owner');
end
$rls$;
create function "public"."rls_members_tenants_admin"() returns setof "public"."members"."org_id"%type
  language plpgsql stable security definer parallel restricted set search_path = pg_catalog, pg_temp set row_security = off
  as $rls$
begin
  return query select "public"."members"."org_id" from "public"."members"
  where "public"."members"."user_id" = nullif(current_setting('rls.user_id', true), '')::integer
    and "public"."members"."role" in ('admin', 'owner');
end
$rls$;
create function "public"."rls_members_tenants_owner"() returns setof "public"."members"."org_id"%type
  language plpgsql stable security definer parallel restricted set search_path = pg_catalog, pg_temp set row_security = off
  as $rls$
begin
  return query select "public"."members"."org_id" from "public"."members"
  where "public"."members"."user_id" = nullif(current_setting('rls.user_id', true), '')::integer
    and "public"."members"."role" in ('owner');
end
$rls$;

-- public.comments
drop policy if exists "members" on "public"."comments";
drop policy if exists "rls_isolate_org_id" on "public"."comments";
create policy "rls_isolate_org_id" on "public"."comments" as restrictive for all to "tracker_user"
  using ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid)
  with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid);
create policy "rls_isolate_org_id_by_members" on "public"."comments" as restrictive for all to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())))
  with check ("org_id" = any(array(select "public"."rls_members_tenants"())));
drop policy if exists "author_delete" on "public"."comments";
create policy "author_delete" on "public"."comments" as permissive for delete to "tracker_user"
  using ("public"."comments"."author_id" = nullif(current_setting('rls.user_id', true), '')::integer);
drop policy if exists "author_insert" on "public"."comments";
create policy "author_insert" on "public"."comments" as permissive for insert to "tracker_user"
  with check ("public"."comments"."author_id" = nullif(current_setting('rls.user_id', true), '')::integer);
drop policy if exists "author_update" on "public"."comments";
create policy "author_update" on "public"."comments" as permissive for update to "tracker_user"
  using ("public"."comments"."author_id" = nullif(current_setting('rls.user_id', true), '')::integer);
create policy "rls_allow_select" on "public"."comments" as permissive for select to "tracker_user"
  using (true);
create policy "rls_bypass" on "public"."comments" as permissive for all to "tracker_support"
  using ((select current_user = 'tracker_support'))
  with check ((select current_user = 'tracker_support'));
create policy "rls_read" on "public"."comments" as permissive for select to "tracker_backup"
  using ((select current_user = 'tracker_backup'));

-- public.invitations
alter table "public"."invitations" enable row level security, no force row level security;
create policy "rank_delete" on "public"."invitations" as restrictive for delete to "tracker_user"
  using (("public"."invitations"."role" != 'owner' or (("public"."invitations"."org_id") = any(array(select "public"."rls_members_tenants_owner"())))));
create policy "rank_insert" on "public"."invitations" as restrictive for insert to "tracker_user"
  with check (("public"."invitations"."role" != 'owner' or (("public"."invitations"."org_id") = any(array(select "public"."rls_members_tenants_owner"())))));
create policy "rank_update" on "public"."invitations" as restrictive for update to "tracker_user"
  using (("public"."invitations"."role" != 'owner' or (("public"."invitations"."org_id") = any(array(select "public"."rls_members_tenants_owner"())))));
create policy "rls_isolate_org_id_by_members_delete" on "public"."invitations" as restrictive for delete to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())));
create policy "rls_isolate_org_id_by_members_insert" on "public"."invitations" as restrictive for insert to "tracker_user"
  with check ("org_id" = any(array(select "public"."rls_members_tenants"())));
create policy "rls_isolate_org_id_by_members_select" on "public"."invitations" as restrictive for select to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())) or ("public"."invitations"."user_id" = (select nullif(current_setting('rls.user_id', true), '')::integer)));
create policy "rls_isolate_org_id_by_members_update" on "public"."invitations" as restrictive for update to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())))
  with check ("org_id" = any(array(select "public"."rls_members_tenants"())));
create policy "admins" on "public"."invitations" as permissive for all to "tracker_user"
  using ((("public"."invitations"."org_id") = any(array(select "public"."rls_members_tenants_admin"()))));
create policy "rls_bypass" on "public"."invitations" as permissive for all to "tracker_support"
  using ((select current_user = 'tracker_support'))
  with check ((select current_user = 'tracker_support'));
create policy "rls_read" on "public"."invitations" as permissive for select to "tracker_backup"
  using ((select current_user = 'tracker_backup'));
create policy "rls_visible_org_id_by_members" on "public"."invitations" as permissive for select to "tracker_user"
  using ("public"."invitations"."user_id" = nullif(current_setting('rls.user_id', true), '')::integer);

-- public.members
drop policy if exists "admins_delete" on "public"."members";
drop policy if exists "admins_insert" on "public"."members";
drop policy if exists "admins_update" on "public"."members";
drop policy if exists "members" on "public"."members";
drop policy if exists "rls_isolate_org_id" on "public"."members";
create policy "rls_isolate_org_id" on "public"."members" as restrictive for all to "tracker_user"
  using ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid)
  with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid);
create policy "rls_isolate_org_id_by_members" on "public"."members" as restrictive for all to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())))
  with check ("org_id" = any(array(select "public"."rls_members_tenants"())));
create policy "rls_rank_delete" on "public"."members" as restrictive for delete to "tracker_user"
  using (("role" = 'member' and "org_id" = any(array(select "public"."rls_members_tenants"()))) or ("role" = 'admin' and "org_id" = any(array(select "public"."rls_members_tenants_admin"()))) or ("role" = 'owner' and "org_id" = any(array(select "public"."rls_members_tenants_owner"()))));
create policy "rls_rank_insert" on "public"."members" as restrictive for insert to "tracker_user"
  with check (("role" = 'member' and "org_id" = any(array(select "public"."rls_members_tenants"()))) or ("role" = 'admin' and "org_id" = any(array(select "public"."rls_members_tenants_admin"()))) or ("role" = 'owner' and "org_id" = any(array(select "public"."rls_members_tenants_owner"()))));
create policy "rls_rank_update" on "public"."members" as restrictive for update to "tracker_user"
  using (("role" = 'member' and "org_id" = any(array(select "public"."rls_members_tenants"()))) or ("role" = 'admin' and "org_id" = any(array(select "public"."rls_members_tenants_admin"()))) or ("role" = 'owner' and "org_id" = any(array(select "public"."rls_members_tenants_owner"()))))
  with check (("role" = 'member' and "org_id" = any(array(select "public"."rls_members_tenants"()))) or ("role" = 'admin' and "org_id" = any(array(select "public"."rls_members_tenants_admin"()))) or ("role" = 'owner' and "org_id" = any(array(select "public"."rls_members_tenants_owner"()))));
create policy "rls_allow_select" on "public"."members" as permissive for select to "tracker_user"
  using (true);
create policy "rls_bypass" on "public"."members" as permissive for all to "tracker_support"
  using ((select current_user = 'tracker_support'))
  with check ((select current_user = 'tracker_support'));
create policy "rls_manage_delete" on "public"."members" as permissive for delete to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants_admin"())));
create policy "rls_manage_insert" on "public"."members" as permissive for insert to "tracker_user"
  with check ("org_id" = any(array(select "public"."rls_members_tenants_admin"())));
create policy "rls_manage_update" on "public"."members" as permissive for update to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants_admin"())))
  with check ("org_id" = any(array(select "public"."rls_members_tenants_admin"())));
create policy "rls_read" on "public"."members" as permissive for select to "tracker_backup"
  using ((select current_user = 'tracker_backup'));
do $rls$ begin
  if exists (select from pg_attribute where attrelid = to_regclass('"public"."members"') and attname = 'org_id') then
    alter table only "public"."members" alter column "org_id" drop default;
  end if;
end $rls$;

-- public.organisations
drop policy if exists "rls_isolate_id" on "public"."organisations";
create policy "rls_isolate_id" on "public"."organisations" as restrictive for all to "tracker_user"
  using ("id" = nullif(current_setting('rls.org_id', true), '')::uuid)
  with check ("id" = nullif(current_setting('rls.org_id', true), '')::uuid);
drop policy if exists "admins" on "public"."organisations";
create policy "admins" on "public"."organisations" as permissive for update to "tracker_user"
  using ((select ((select nullif(current_setting('rls.org_id', true), '')::uuid)) = any(array(select "public"."rls_members_tenants_admin"()))));
drop policy if exists "rls_allow_select" on "public"."organisations";
create policy "rls_allow_select" on "public"."organisations" as permissive for select to "tracker_user"
  using (true);
create policy "rls_bypass" on "public"."organisations" as permissive for all to "tracker_support"
  using ((select current_user = 'tracker_support'))
  with check ((select current_user = 'tracker_support'));
create policy "rls_read" on "public"."organisations" as permissive for select to "tracker_backup"
  using ((select current_user = 'tracker_backup'));

-- public.projects
drop policy if exists "readers" on "public"."projects";
drop policy if exists "rls_isolate_org_id" on "public"."projects";
create policy "rls_isolate_org_id" on "public"."projects" as restrictive for all to "tracker_user"
  using ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid)
  with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid);
create policy "rls_isolate_org_id_by_members_delete" on "public"."projects" as restrictive for delete to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())));
create policy "rls_isolate_org_id_by_members_insert" on "public"."projects" as restrictive for insert to "tracker_user"
  with check ("org_id" = any(array(select "public"."rls_members_tenants"())));
create policy "rls_isolate_org_id_by_members_select" on "public"."projects" as restrictive for select to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())) or ("public"."projects"."is_public" = true));
create policy "rls_isolate_org_id_by_members_update" on "public"."projects" as restrictive for update to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())))
  with check ("org_id" = any(array(select "public"."rls_members_tenants"())));
drop policy if exists "admins_delete" on "public"."projects";
create policy "admins_delete" on "public"."projects" as permissive for delete to "tracker_user"
  using ((select ((select nullif(current_setting('rls.org_id', true), '')::uuid)) = any(array(select "public"."rls_members_tenants_admin"()))));
drop policy if exists "admins_insert" on "public"."projects";
create policy "admins_insert" on "public"."projects" as permissive for insert to "tracker_user"
  with check ((select ((select nullif(current_setting('rls.org_id', true), '')::uuid)) = any(array(select "public"."rls_members_tenants_admin"()))));
drop policy if exists "admins_update" on "public"."projects";
create policy "admins_update" on "public"."projects" as permissive for update to "tracker_user"
  using ((select ((select nullif(current_setting('rls.org_id', true), '')::uuid)) = any(array(select "public"."rls_members_tenants_admin"()))));
create policy "rls_allow_select" on "public"."projects" as permissive for select to "tracker_user"
  using (true);
create policy "rls_bypass" on "public"."projects" as permissive for all to "tracker_support"
  using ((select current_user = 'tracker_support'))
  with check ((select current_user = 'tracker_support'));
create policy "rls_read" on "public"."projects" as permissive for select to "tracker_backup"
  using ((select current_user = 'tracker_backup'));

-- public.tasks
alter table "public"."tasks" enable row level security, force row level security;
create policy "rls_isolate_project_id_through_projects_delete" on "public"."tasks" as restrictive for delete to "tracker_user"
  using (exists (select from "public"."projects" where "public"."projects"."id" = "public"."tasks"."project_id" and ("public"."projects"."org_id" = any(array(select "public"."rls_members_tenants"())))));
create policy "rls_isolate_project_id_through_projects_insert" on "public"."tasks" as restrictive for insert to "tracker_user"
  with check (exists (select from "public"."projects" where "public"."projects"."id" = "public"."tasks"."project_id" and ("public"."projects"."org_id" = any(array(select "public"."rls_members_tenants"())))));
create policy "rls_isolate_project_id_through_projects_select" on "public"."tasks" as restrictive for select to "tracker_user"
  using (exists (select from "public"."projects" where "public"."projects"."id" = "public"."tasks"."project_id"));
create policy "rls_isolate_project_id_through_projects_update" on "public"."tasks" as restrictive for update to "tracker_user"
  using (exists (select from "public"."projects" where "public"."projects"."id" = "public"."tasks"."project_id" and ("public"."projects"."org_id" = any(array(select "public"."rls_members_tenants"())))))
  with check (exists (select from "public"."projects" where "public"."projects"."id" = "public"."tasks"."project_id" and ("public"."projects"."org_id" = any(array(select "public"."rls_members_tenants"())))));
create policy "rls_allow" on "public"."tasks" as permissive for all to "tracker_user"
  using (true)
  with check (true);
create policy "rls_bypass" on "public"."tasks" as permissive for all to "tracker_support"
  using ((select current_user = 'tracker_support'))
  with check ((select current_user = 'tracker_support'));
create policy "rls_read" on "public"."tasks" as permissive for select to "tracker_backup"
  using ((select current_user = 'tracker_backup'));

-- public.templates
alter table "public"."templates" enable row level security, force row level security;
create policy "rls_isolate_org_id_by_members_delete" on "public"."templates" as restrictive for delete to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())));
create policy "rls_isolate_org_id_by_members_insert" on "public"."templates" as restrictive for insert to "tracker_user"
  with check ("org_id" = any(array(select "public"."rls_members_tenants"())));
create policy "rls_isolate_org_id_by_members_select" on "public"."templates" as restrictive for select to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())) or ("public"."templates"."org_id" is null));
create policy "rls_isolate_org_id_by_members_update" on "public"."templates" as restrictive for update to "tracker_user"
  using ("org_id" = any(array(select "public"."rls_members_tenants"())))
  with check ("org_id" = any(array(select "public"."rls_members_tenants"())));
create policy "rls_allow" on "public"."templates" as permissive for all to "tracker_user"
  using (true)
  with check (true);
create policy "rls_bypass" on "public"."templates" as permissive for all to "tracker_support"
  using ((select current_user = 'tracker_support'))
  with check ((select current_user = 'tracker_support'));
create policy "rls_read" on "public"."templates" as permissive for select to "tracker_backup"
  using ((select current_user = 'tracker_backup'));

-- What tracker_support gets, with the sequences that its inserts draw from
grant select, insert, update, delete on "public"."invitations" to "tracker_support";
grant select, insert, update, delete on "public"."tasks" to "tracker_support";
grant select, insert, update, delete on "public"."templates" to "tracker_support";
do $rls$ begin
  execute (
    select concat('grant usage on sequence ' || string_agg(seqrelid::regclass::text, ', ') || ' to "tracker_support"')
    from pg_depend left join pg_attrdef a on (a.tableoid, a.oid) = (classid, objid)
    join pg_sequence on seqrelid = case classid when refclassid then objid when a.tableoid then refobjid end
    where refclassid = 'pg_class'::regclass and coalesce(adrelid, refobjid) in (
      to_regclass('"public"."invitations"'),
      to_regclass('"public"."tasks"'),
      to_regclass('"public"."templates"')));
end $rls$;

-- What tracker_user loses
revoke insert, update on "public"."members" from "tracker_user";
revoke update on "public"."organisations" from "tracker_user";
do $rls$
declare
  tables oid[] := array[
    to_regclass('"public"."members"')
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
    group by sequence having bool_or(relation = any(tables)) and not bool_or(exists (
      select from pg_class t join pg_attribute on attrelid = t.oid, aclexplode(nullif(t.relacl || attacl, '{}')) acl
      where t.oid = relation and pg_get_userbyid(acl.grantee) = 'tracker_user' and acl.privilege_type = 'INSERT'))
  loop
    execute format('revoke usage on sequence %s from %I', used, 'tracker_user');
  end loop;
end $rls$;

-- What tracker_user gets, with the sequences that its inserts draw from
grant select, insert, update, delete on "public"."invitations" to "tracker_user";
grant update ("name", "role") on "public"."members" to "tracker_user";
grant update ("name") on "public"."organisations" to "tracker_user";
grant select, insert, update, delete on "public"."tasks" to "tracker_user";
grant select, insert, update, delete on "public"."templates" to "tracker_user";
do $rls$ begin
  execute (
    select concat('grant usage on sequence ' || string_agg(seqrelid::regclass::text, ', ') || ' to "tracker_user"')
    from pg_depend left join pg_attrdef a on (a.tableoid, a.oid) = (classid, objid)
    join pg_sequence on seqrelid = case classid when refclassid then objid when a.tableoid then refobjid end
    where refclassid = 'pg_class'::regclass and coalesce(adrelid, refobjid) in (
      to_regclass('"public"."invitations"'),
      to_regclass('"public"."tasks"'),
      to_regclass('"public"."templates"')));
end $rls$;

-- What tracker_backup gets
grant usage on schema "public" to "tracker_backup";

-- tracker_backup reads every table and sequence of these schemas, later ones too, and the Migrator's tables.
do $rls$
declare
  reader text := 'tracker_backup';
  schemas text[] := array['public']::text[];
  item record;
begin
  for item in
    select c.oid::regclass as relation, nspname, nspowner
    from pg_class c join pg_namespace n on n.oid = relnamespace
    where relkind in ('r', 'p', 'v', 'm', 'f', 'S') and pg_has_role(relowner, 'usage')
      and (nspname = any(schemas) or relkind = 'r' and array(
        select attname || ' ' || atttypid::regtype from pg_attribute where attrelid = c.oid and attnum > 0 order by attnum
      ) in ('{name character varying, timestamp character varying}', '{id character varying, is_locked integer}'))
  loop
    execute format('grant select on %s to %I', item.relation, reader);
    if not has_schema_privilege(reader, item.nspname, 'usage') then
      execute format('grant usage on schema %I to %I', item.nspname, reader);
    end if;
  end loop;
  for item in select * from unnest(schemas) as nspname, unnest(array['tables', 'sequences']) as kind loop
    execute format('alter default privileges in schema %I grant select on %s to %I', item.nspname, item.kind, reader);
  end loop;
end $rls$;

-- Who may call the functions
revoke execute on function "public"."accept_invitation"(uuid), "public"."rls_members_tenants"(), "public"."rls_members_tenants_admin"(), "public"."rls_members_tenants_owner"() from public;
grant execute on function "public"."accept_invitation"(uuid), "public"."rls_members_tenants"(), "public"."rls_members_tenants_admin"(), "public"."rls_members_tenants_owner"() to "tracker_support", "tracker_user";

-- PostgreSQL checks the query of a PL/pgSQL function only when it runs.
select from "public"."rls_members_tenants"(), "public"."rls_members_tenants_admin"(), "public"."rls_members_tenants_owner"();

-- Stop if isolateThrough has no foreign key to rely on.
do $rls$
declare
  missing text;
begin
  select string_agg(format('%s (%I) to %s (%I)', child::regclass, child_key, parent::regclass, parent_key), ', ') into missing
  from (values
    ('"public"."tasks"', 'project_id', '"public"."projects"', 'id')
  ) as wanted (child, child_key, parent, parent_key)
  where not exists (
    select from pg_constraint
    join pg_attribute c on c.attrelid = conrelid and conkey = array[c.attnum] and c.attname = child_key
    join pg_attribute p on p.attrelid = confrelid and confkey = array[p.attnum] and p.attname = parent_key
    where conrelid = child::regclass and confrelid = parent::regclass and convalidated and 'd' not in (confdeltype, confupdtype));
  if missing is not null then
    raise exception 'RLS_MIGRATION_INVALID: isolateThrough needs a foreign key from %, or one tenant could adopt the rows of another. Add it in a table migration that sorts before this one: on that column alone, valid, and without SET DEFAULT.', missing;
  end if;
end $rls$;

-- Stop if a hand-written policy names other roles than the registry does.
do $rls$
declare
  tables oid[] := array[
    to_regclass('"public"."comments"'),
    to_regclass('"public"."invitations"'),
    to_regclass('"public"."members"'),
    to_regclass('"public"."organisations"'),
    to_regclass('"public"."projects"'),
    to_regclass('"public"."tasks"'),
    to_regclass('"public"."templates"')
  ]::oid[];
  bound text[] := array['tracker_user']::text[];
  unbound text[] := array['tracker_backup', 'tracker_support']::text[];
  declared text[] := array['admins', 'admins_delete', 'admins_insert', 'admins_update', 'author_delete', 'author_insert', 'author_update', 'rank_delete', 'rank_insert', 'rank_update', 'rls_allow', 'rls_allow_select', 'rls_bypass', 'rls_isolate_id', 'rls_isolate_org_id', 'rls_isolate_org_id_by_members', 'rls_isolate_org_id_by_members_delete', 'rls_isolate_org_id_by_members_insert', 'rls_isolate_org_id_by_members_select', 'rls_isolate_org_id_by_members_update', 'rls_isolate_project_id_through_projects_delete', 'rls_isolate_project_id_through_projects_insert', 'rls_isolate_project_id_through_projects_select', 'rls_isolate_project_id_through_projects_update', 'rls_manage_delete', 'rls_manage_insert', 'rls_manage_update', 'rls_rank_delete', 'rls_rank_insert', 'rls_rank_update', 'rls_read', 'rls_visible_org_id_by_members']::text[];
  stray text;
begin
  select string_agg(distinct format('%I on %s', polname, polrelid::regclass), ', ') into stray
  from pg_policy p, unnest(polroles) as named
  where polrelid = any(tables) and (polname <> all(declared) or named = 0) and case
    when not polpermissive then named = 0 or pg_get_userbyid(named) = any(unbound)
    else pg_get_userbyid(named) <> all(bound || unbound)
      and exists (select from pg_policy where polrelid = p.polrelid and not polpermissive) end;
  if stray is not null then
    raise exception 'RLS_MIGRATION_INVALID: With `readers` or a bypass by policies, a hand-written policy would let its roles past the restrictive ones, or hide rows from a backup: %. Drop it first, and declare it in the registry.', stray;
  end if;
end $rls$;
commit;

-- The way down is commented out, so that `psql -v ON_ERROR_STOP=1 -f` goes up only.
-- rls:down
-- -- role: "tracker_support" bypassrls
-- begin;
-- set local lock_timeout = '3s';
-- drop policy if exists "rls_allow_select" on "public"."comments";
-- drop policy if exists "rls_bypass" on "public"."comments";
-- drop policy if exists "rls_read" on "public"."comments";
-- drop policy if exists "rls_isolate_org_id" on "public"."comments";
-- create policy "rls_isolate_org_id" on "public"."comments" as restrictive for all to public
--   using ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid)
--   with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid);
-- drop policy if exists "rls_isolate_org_id_by_members" on "public"."comments";
-- drop policy if exists "author_delete" on "public"."comments";
-- create policy "author_delete" on "public"."comments" as permissive for delete to public
--   using ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = nullif(current_setting('rls.user_id', true), '')::integer));
-- drop policy if exists "author_insert" on "public"."comments";
-- create policy "author_insert" on "public"."comments" as permissive for insert to public
--   with check ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = nullif(current_setting('rls.user_id', true), '')::integer));
-- drop policy if exists "author_update" on "public"."comments";
-- create policy "author_update" on "public"."comments" as permissive for update to public
--   using ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = nullif(current_setting('rls.user_id', true), '')::integer));
-- create policy "members" on "public"."comments" as permissive for select to public
--   using ((select public.current_member_role()) is not null);
-- drop policy if exists "admins" on "public"."invitations";
-- drop policy if exists "rls_bypass" on "public"."invitations";
-- drop policy if exists "rls_read" on "public"."invitations";
-- drop policy if exists "rls_visible_org_id_by_members" on "public"."invitations";
-- drop policy if exists "rank_delete" on "public"."invitations";
-- drop policy if exists "rank_insert" on "public"."invitations";
-- drop policy if exists "rank_update" on "public"."invitations";
-- drop policy if exists "rls_isolate_org_id_by_members_delete" on "public"."invitations";
-- drop policy if exists "rls_isolate_org_id_by_members_insert" on "public"."invitations";
-- drop policy if exists "rls_isolate_org_id_by_members_select" on "public"."invitations";
-- drop policy if exists "rls_isolate_org_id_by_members_update" on "public"."invitations";
-- alter table "public"."invitations" disable row level security, no force row level security;
-- drop policy if exists "rls_allow_select" on "public"."members";
-- drop policy if exists "rls_bypass" on "public"."members";
-- drop policy if exists "rls_manage_delete" on "public"."members";
-- drop policy if exists "rls_manage_insert" on "public"."members";
-- drop policy if exists "rls_manage_update" on "public"."members";
-- drop policy if exists "rls_read" on "public"."members";
-- drop policy if exists "rls_isolate_org_id" on "public"."members";
-- create policy "rls_isolate_org_id" on "public"."members" as restrictive for all to public
--   using ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid)
--   with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid);
-- drop policy if exists "rls_isolate_org_id_by_members" on "public"."members";
-- drop policy if exists "rls_rank_delete" on "public"."members";
-- drop policy if exists "rls_rank_insert" on "public"."members";
-- drop policy if exists "rls_rank_update" on "public"."members";
-- create policy "admins_delete" on "public"."members" as permissive for delete to public
--   using ((select public.current_member_role()) = 'admin');
-- create policy "admins_insert" on "public"."members" as permissive for insert to public
--   with check ((select public.current_member_role()) = 'admin');
-- create policy "admins_update" on "public"."members" as permissive for update to public
--   using ((select public.current_member_role()) = 'admin');
-- create policy "members" on "public"."members" as permissive for select to public
--   using ((select public.current_member_role()) is not null);
-- alter table only "public"."members" alter column "org_id" set default nullif(current_setting('rls.org_id', true), '')::uuid;
-- drop policy if exists "rls_bypass" on "public"."organisations";
-- drop policy if exists "rls_read" on "public"."organisations";
-- drop policy if exists "rls_isolate_id" on "public"."organisations";
-- create policy "rls_isolate_id" on "public"."organisations" as restrictive for all to public
--   using ("id" = nullif(current_setting('rls.org_id', true), '')::uuid)
--   with check ("id" = nullif(current_setting('rls.org_id', true), '')::uuid);
-- drop policy if exists "admins" on "public"."organisations";
-- create policy "admins" on "public"."organisations" as permissive for update to public
--   using ((select public.current_member_role()) = 'admin');
-- drop policy if exists "rls_allow_select" on "public"."organisations";
-- create policy "rls_allow_select" on "public"."organisations" as permissive for select to public
--   using (true);
-- drop policy if exists "rls_allow_select" on "public"."projects";
-- drop policy if exists "rls_bypass" on "public"."projects";
-- drop policy if exists "rls_read" on "public"."projects";
-- drop policy if exists "rls_isolate_org_id" on "public"."projects";
-- create policy "rls_isolate_org_id" on "public"."projects" as restrictive for all to public
--   using ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid)
--   with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid);
-- drop policy if exists "rls_isolate_org_id_by_members_delete" on "public"."projects";
-- drop policy if exists "rls_isolate_org_id_by_members_insert" on "public"."projects";
-- drop policy if exists "rls_isolate_org_id_by_members_select" on "public"."projects";
-- drop policy if exists "rls_isolate_org_id_by_members_update" on "public"."projects";
-- drop policy if exists "admins_delete" on "public"."projects";
-- create policy "admins_delete" on "public"."projects" as permissive for delete to public
--   using ((select public.current_member_role()) = 'admin');
-- drop policy if exists "admins_insert" on "public"."projects";
-- create policy "admins_insert" on "public"."projects" as permissive for insert to public
--   with check ((select public.current_member_role()) = 'admin');
-- drop policy if exists "admins_update" on "public"."projects";
-- create policy "admins_update" on "public"."projects" as permissive for update to public
--   using ((select public.current_member_role()) = 'admin');
-- create policy "readers" on "public"."projects" as permissive for select to public
--   using (("public"."projects"."is_public" = true or (select public.current_member_role()) is not null));
-- drop policy if exists "rls_allow" on "public"."tasks";
-- drop policy if exists "rls_bypass" on "public"."tasks";
-- drop policy if exists "rls_read" on "public"."tasks";
-- drop policy if exists "rls_isolate_project_id_through_projects_delete" on "public"."tasks";
-- drop policy if exists "rls_isolate_project_id_through_projects_insert" on "public"."tasks";
-- drop policy if exists "rls_isolate_project_id_through_projects_select" on "public"."tasks";
-- drop policy if exists "rls_isolate_project_id_through_projects_update" on "public"."tasks";
-- alter table "public"."tasks" disable row level security, no force row level security;
-- drop policy if exists "rls_allow" on "public"."templates";
-- drop policy if exists "rls_bypass" on "public"."templates";
-- drop policy if exists "rls_read" on "public"."templates";
-- drop policy if exists "rls_isolate_org_id_by_members_delete" on "public"."templates";
-- drop policy if exists "rls_isolate_org_id_by_members_insert" on "public"."templates";
-- drop policy if exists "rls_isolate_org_id_by_members_select" on "public"."templates";
-- drop policy if exists "rls_isolate_org_id_by_members_update" on "public"."templates";
-- alter table "public"."templates" disable row level security, no force row level security;
-- do $rls$ begin
--   if to_regrole('"tracker_support"') is null then
--     create role "tracker_support" nologin bypassrls;
--     comment on role "tracker_support" is 'Created by a kysely-rls migration';
--   end if;
--   if not pg_has_role(session_user, 'tracker_support',
--     case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end) then
--     grant "tracker_support" to session_user;
--   end if;
-- end $rls$;
-- revoke select, insert, update, delete on "public"."invitations" from "tracker_support";
-- revoke select, insert, update, delete on "public"."tasks" from "tracker_support";
-- revoke select, insert, update, delete on "public"."templates" from "tracker_support";
-- do $rls$
-- declare
--   tables oid[] := array[
--     to_regclass('"public"."invitations"'),
--     to_regclass('"public"."tasks"'),
--     to_regclass('"public"."templates"')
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
--       select from pg_class t join pg_attribute on attrelid = t.oid, aclexplode(nullif(t.relacl || attacl, '{}')) acl
--       where t.oid = relation and pg_get_userbyid(acl.grantee) = 'tracker_support' and acl.privilege_type = 'INSERT'))
--   loop
--     execute format('revoke usage on sequence %s from %I', used, 'tracker_support');
--   end loop;
-- end $rls$;
-- revoke select, insert, update, delete on "public"."invitations" from "tracker_user";
-- revoke update on "public"."members" from "tracker_user";
-- revoke update on "public"."organisations" from "tracker_user";
-- revoke select, insert, update, delete on "public"."tasks" from "tracker_user";
-- revoke select, insert, update, delete on "public"."templates" from "tracker_user";
-- do $rls$
-- declare
--   tables oid[] := array[
--     to_regclass('"public"."invitations"'),
--     to_regclass('"public"."tasks"'),
--     to_regclass('"public"."templates"')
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
--       select from pg_class t join pg_attribute on attrelid = t.oid, aclexplode(nullif(t.relacl || attacl, '{}')) acl
--       where t.oid = relation and pg_get_userbyid(acl.grantee) = 'tracker_user' and acl.privilege_type = 'INSERT'))
--   loop
--     execute format('revoke usage on sequence %s from %I', used, 'tracker_user');
--   end loop;
-- end $rls$;
-- grant insert, update on "public"."members" to "tracker_user";
-- grant update on "public"."organisations" to "tracker_user";
-- do $rls$ begin
--   execute (
--     select concat('grant usage on sequence ' || string_agg(seqrelid::regclass::text, ', ') || ' to "tracker_user"')
--     from pg_depend left join pg_attrdef a on (a.tableoid, a.oid) = (classid, objid)
--     join pg_sequence on seqrelid = case classid when refclassid then objid when a.tableoid then refobjid end
--     where refclassid = 'pg_class'::regclass and coalesce(adrelid, refobjid) in (to_regclass('"public"."members"')));
-- end $rls$;
-- revoke usage on schema "public" from "tracker_backup";
-- do $rls$
-- declare
--   reader text := 'tracker_backup';
--   schemas text[] := array['public']::text[];
--   item record;
-- begin
--   for item in
--     select c.oid::regclass as relation, nspname, nspowner
--     from pg_class c join pg_namespace n on n.oid = relnamespace
--     where relkind in ('r', 'p', 'v', 'm', 'f', 'S') and pg_has_role(relowner, 'usage')
--       and (nspname = any(schemas) or relkind = 'r' and array(
--         select attname || ' ' || atttypid::regtype from pg_attribute where attrelid = c.oid and attnum > 0 order by attnum
--       ) in ('{name character varying, timestamp character varying}', '{id character varying, is_locked integer}'))
--   loop
--     execute format('revoke select on %s from %I', item.relation, reader);
--     if pg_has_role(item.nspowner, 'usage') then
--       execute format('revoke usage on schema %I from %I', item.nspname, reader);
--     end if;
--   end loop;
--   for item in
--     select defaclrole::regrole as creator, nspname, case defaclobjtype when 'r' then 'tables' else 'sequences' end as kind
--     from pg_default_acl join pg_namespace n on n.oid = defaclnamespace
--     where nspname = any(schemas) and defaclobjtype in ('r', 'S') and pg_has_role(defaclrole, 'usage')
--   loop
--     execute format('alter default privileges for role %s in schema %I revoke select on %s from %I',
--       item.creator, item.nspname, item.kind, reader);
--   end loop;
-- end $rls$;
-- drop function if exists "public"."accept_invitation"(uuid), "public"."rls_members_tenants"(), "public"."rls_members_tenants_admin"(), "public"."rls_members_tenants_owner"();
-- do $rls$ begin
--   if exists (select from pg_roles r where rolname = 'tracker_backup' and not rolcanlogin
--     and shobj_description(r.oid, 'pg_authid') = 'Created by a kysely-rls migration'
--     and not exists (select from pg_auth_members where r.oid in (roleid, member)
--       and pg_get_userbyid(member) not in (current_user, session_user))) then
--     drop role "tracker_backup";
--   end if;
-- exception when dependent_objects_still_exist or insufficient_privilege or undefined_object then null;
-- end $rls$;
-- commit;
-- rls:end
