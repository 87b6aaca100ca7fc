-- kysely-rls migration, format 1
-- state: a0138be660debc26 -> 3e61d7a250ebba87

begin;
set local lock_timeout = '3s';

-- public.projects
drop policy if exists "readers" on "public"."projects";
create policy "readers" on "public"."projects"
  as permissive for select to public
  using (("public"."projects"."is_public" = true or (select public.current_member_role()) is not null));

commit;

-- The way down is commented out, so that psql goes up only.
-- rls:down
-- begin;
-- set local lock_timeout = '3s';
--
-- -- public.projects
-- drop policy if exists "readers" on "public"."projects";
-- create policy "readers" on "public"."projects"
--   as permissive for select to public
--   using ((select public.current_member_role()) is not null);
--
-- commit;
-- rls:end
