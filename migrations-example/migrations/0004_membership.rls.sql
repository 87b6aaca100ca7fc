-- kysely-rls migration, format 1
-- state: 2620c1e6adbac8c4 -> a0138be660debc26

begin;
set local lock_timeout = '3s';

-- public.comments
drop policy if exists "rls_allow" on "public"."comments";
create policy "author_delete" on "public"."comments"
  as permissive for delete to public
  using ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = (select nullif(current_setting('rls.user_id', true), '')::integer)));
create policy "author_insert" on "public"."comments"
  as permissive for insert to public
  with check ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = (select nullif(current_setting('rls.user_id', true), '')::integer)));
create policy "author_update" on "public"."comments"
  as permissive for update to public
  using ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = (select nullif(current_setting('rls.user_id', true), '')::integer)));
create policy "members" on "public"."comments"
  as permissive for select to public
  using ((select public.current_member_role()) is not null);

-- public.members
drop policy if exists "rls_allow" on "public"."members";
create policy "admins_delete" on "public"."members"
  as permissive for delete to public
  using ((select public.current_member_role()) = 'admin');
create policy "admins_insert" on "public"."members"
  as permissive for insert to public
  with check ((select public.current_member_role()) = 'admin');
create policy "admins_update" on "public"."members"
  as permissive for update to public
  using ((select public.current_member_role()) = 'admin');
create policy "members" on "public"."members"
  as permissive for select to public
  using ((select public.current_member_role()) is not null);

-- public.organisations
drop policy if exists "rls_allow" on "public"."organisations";
create policy "admins" on "public"."organisations"
  as permissive for update to public
  using ((select public.current_member_role()) = 'admin');
create policy "rls_allow_select" on "public"."organisations"
  as permissive for select to public
  using (true);

-- public.projects
drop policy if exists "rls_allow" on "public"."projects";
create policy "admins_delete" on "public"."projects"
  as permissive for delete to public
  using ((select public.current_member_role()) = 'admin');
create policy "admins_insert" on "public"."projects"
  as permissive for insert to public
  with check ((select public.current_member_role()) = 'admin');
create policy "admins_update" on "public"."projects"
  as permissive for update to public
  using ((select public.current_member_role()) = 'admin');
create policy "readers" on "public"."projects"
  as permissive for select to public
  using ((select public.current_member_role()) is not null);

-- Stop if isolateBy would override a hand-written policy.
do $rls$
declare
  overridden text;
begin
  select string_agg(format('%I on %s', polname, relation), ', ' order by relation::text, polname) into overridden
  from (values
    (to_regclass('"public"."organisations"'), 'r', array['admins', 'rls_allow_select', 'rls_isolate_id']::text[])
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
-- -- public.comments
-- drop policy if exists "author_delete" on "public"."comments";
-- drop policy if exists "author_insert" on "public"."comments";
-- drop policy if exists "author_update" on "public"."comments";
-- drop policy if exists "members" on "public"."comments";
-- create policy "rls_allow" on "public"."comments"
--   as permissive for all to public
--   using (true)
--   with check (true);
--
-- -- public.members
-- drop policy if exists "admins_delete" on "public"."members";
-- drop policy if exists "admins_insert" on "public"."members";
-- drop policy if exists "admins_update" on "public"."members";
-- drop policy if exists "members" on "public"."members";
-- create policy "rls_allow" on "public"."members"
--   as permissive for all to public
--   using (true)
--   with check (true);
--
-- -- public.organisations
-- drop policy if exists "admins" on "public"."organisations";
-- drop policy if exists "rls_allow_select" on "public"."organisations";
-- create policy "rls_allow" on "public"."organisations"
--   as permissive for all to public
--   using (true)
--   with check (true);
--
-- -- public.projects
-- drop policy if exists "admins_delete" on "public"."projects";
-- drop policy if exists "admins_insert" on "public"."projects";
-- drop policy if exists "admins_update" on "public"."projects";
-- drop policy if exists "readers" on "public"."projects";
-- create policy "rls_allow" on "public"."projects"
--   as permissive for all to public
--   using (true)
--   with check (true);
--
-- -- Stop if isolateBy would override a hand-written policy.
-- do $rls$
-- declare
--   overridden text;
-- begin
--   select string_agg(format('%I on %s', polname, relation), ', ' order by relation::text, polname) into overridden
--   from (values
--     (to_regclass('"public"."comments"'), '*', array['rls_allow', 'rls_isolate_org_id']::text[]),
--     (to_regclass('"public"."members"'), '*', array['rls_allow', 'rls_isolate_org_id']::text[]),
--     (to_regclass('"public"."organisations"'), '*', array['rls_allow', 'rls_isolate_id']::text[]),
--     (to_regclass('"public"."projects"'), '*', array['rls_allow', 'rls_isolate_org_id']::text[])
--   ) as opened (relation, commands, declared)
--   join pg_policy on polrelid = relation
--   where polpermissive and polname <> all(declared)
--     and (commands = '*' or polcmd = '*' or strpos(commands, polcmd::text) > 0);
--   if overridden is not null then
--     raise exception 'RLS_MIGRATION_INVALID: isolateBy would open to the whole tenant what a hand-written permissive policy limits: %. Narrow its `allow` (such as { allow: ''none'' }) and generate this migration again, or drop that policy first.', overridden;
--   end if;
-- end
-- $rls$;
--
-- commit;
-- rls:end
