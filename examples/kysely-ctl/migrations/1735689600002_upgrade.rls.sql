-- kysely-rls migration, format 1
-- state: 5e36739668203cc1 -> b6cecd7cb51f9b0f

begin;
set local lock_timeout = '3s';

-- public.notes
drop policy if exists "rls_isolate_org_id" on "public"."notes";
create policy "rls_isolate_org_id" on "public"."notes"
  as restrictive for all to public
  using ("org_id" = nullif(current_setting('rls.org_id', true), '')::integer)
  with check ("org_id" = nullif(current_setting('rls.org_id', true), '')::integer);

commit;

-- The way down is commented out, so that psql goes up only.
-- rls:down
-- begin;
-- set local lock_timeout = '3s';
--
-- -- public.notes
-- drop policy if exists "rls_isolate_org_id" on "public"."notes";
-- create policy "rls_isolate_org_id" on "public"."notes"
--   as restrictive for all to public
--   using ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::integer))
--   with check ("org_id" = (select nullif(current_setting('rls.org_id', true), '')::integer));
--
-- commit;
-- rls:end
