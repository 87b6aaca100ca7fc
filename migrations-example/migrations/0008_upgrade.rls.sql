-- kysely-rls migration, format 1
-- state: c7f10c98cdc248de -> aaf6c9cd326115f4

begin;
set local lock_timeout = '3s';

-- public.comments
drop policy if exists "rls_isolate_org_id" on "public"."comments";
create policy "rls_isolate_org_id" on "public"."comments"
  as restrictive for all to public
  using ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid)
  with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid);
drop policy if exists "author_delete" on "public"."comments";
create policy "author_delete" on "public"."comments"
  as permissive for delete to public
  using ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = nullif(current_setting('rls.user_id', true), '')::integer));
drop policy if exists "author_insert" on "public"."comments";
create policy "author_insert" on "public"."comments"
  as permissive for insert to public
  with check ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = nullif(current_setting('rls.user_id', true), '')::integer));
drop policy if exists "author_update" on "public"."comments";
create policy "author_update" on "public"."comments"
  as permissive for update to public
  using ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = nullif(current_setting('rls.user_id', true), '')::integer));

-- public.members
drop policy if exists "rls_isolate_org_id" on "public"."members";
create policy "rls_isolate_org_id" on "public"."members"
  as restrictive for all to public
  using ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid)
  with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid);

-- public.organisations
drop policy if exists "rls_isolate_id" on "public"."organisations";
create policy "rls_isolate_id" on "public"."organisations"
  as restrictive for all to public
  using ("id" = nullif(current_setting('rls.org_id', true), '')::uuid)
  with check ("id" = nullif(current_setting('rls.org_id', true), '')::uuid);

-- public.projects
drop policy if exists "rls_isolate_org_id" on "public"."projects";
create policy "rls_isolate_org_id" on "public"."projects"
  as restrictive for all to public
  using ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid)
  with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::uuid);

commit;

-- The way down is commented out, so that psql goes up only.
-- rls:down
-- begin;
-- set local lock_timeout = '3s';
--
-- -- public.comments
-- drop policy if exists "rls_isolate_org_id" on "public"."comments";
-- create policy "rls_isolate_org_id" on "public"."comments"
--   as restrictive for all to public
--   using ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid))
--   with check ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid));
-- drop policy if exists "author_delete" on "public"."comments";
-- create policy "author_delete" on "public"."comments"
--   as permissive for delete to public
--   using ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = (select nullif(current_setting('rls.user_id', true), '')::integer)));
-- drop policy if exists "author_insert" on "public"."comments";
-- create policy "author_insert" on "public"."comments"
--   as permissive for insert to public
--   with check ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = (select nullif(current_setting('rls.user_id', true), '')::integer)));
-- drop policy if exists "author_update" on "public"."comments";
-- create policy "author_update" on "public"."comments"
--   as permissive for update to public
--   using ((((select public.current_member_role()) is not null) and "public"."comments"."author_id" = (select nullif(current_setting('rls.user_id', true), '')::integer)));
--
-- -- public.members
-- drop policy if exists "rls_isolate_org_id" on "public"."members";
-- create policy "rls_isolate_org_id" on "public"."members"
--   as restrictive for all to public
--   using ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid))
--   with check ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid));
--
-- -- public.organisations
-- drop policy if exists "rls_isolate_id" on "public"."organisations";
-- create policy "rls_isolate_id" on "public"."organisations"
--   as restrictive for all to public
--   using ("id" = (select nullif(current_setting('rls.org_id', true), '')::uuid))
--   with check ("id" = (select nullif(current_setting('rls.org_id', true), '')::uuid));
--
-- -- public.projects
-- drop policy if exists "rls_isolate_org_id" on "public"."projects";
-- create policy "rls_isolate_org_id" on "public"."projects"
--   as restrictive for all to public
--   using ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid))
--   with check ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::uuid));
--
-- commit;
-- rls:end
