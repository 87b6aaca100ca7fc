-- kysely-rls migration, format 1
-- state: c277f976df95a513 -> b23be8100d0622fe

begin;
set local lock_timeout = '3s';

-- billing.invoices
alter table "billing"."invoices" enable row level security;
alter table "billing"."invoices" force row level security;
drop policy if exists "approval" on "billing"."invoices";
create policy "approval" on "billing"."invoices"
  as restrictive for insert to public
  with check (((total <= ( SELECT (NULLIF(current_setting('rls.limit'::text, true), ''::text))::numeric AS "nullif")) AND (due >= ( SELECT (NULLIF(current_setting('rls.today'::text, true), ''::text))::date AS "nullif")) AND ((( SELECT (NULLIF(current_setting('rls.until'::text, true), ''::text))::timestamp with time zone AS "nullif") > now()) AND ((( SELECT (NULLIF(current_setting('rls.claims'::text, true), ''::text))::jsonb AS "nullif") ->> 'scope'::text) = 'billing'::text))));
drop policy if exists "region" on "billing"."invoices";
create policy "region" on "billing"."invoices"
  as restrictive for all to public
  using ((region = ( SELECT NULLIF(current_setting('rls.region'::text, true), ''::text) AS "nullif")));
drop policy if exists "rls_isolate_account_id" on "billing"."invoices";
create policy "rls_isolate_account_id" on "billing"."invoices"
  as restrictive for all to public
  using ((account_id = ( SELECT (NULLIF(current_setting('billing.account'::text, true), ''::text))::bigint AS "nullif")))
  with check ((account_id = ( SELECT (NULLIF(current_setting('billing.account'::text, true), ''::text))::bigint AS "nullif")));
drop policy if exists "rls_allow" on "billing"."invoices";
create policy "rls_allow" on "billing"."invoices"
  as permissive for all to public
  using (true)
  with check (true);

-- public.members
alter table "public"."members" enable row level security;
alter table "public"."members" no force row level security;
drop policy if exists "rls_isolate_org_id" on "public"."members";
create policy "rls_isolate_org_id" on "public"."members"
  as restrictive for all to public
  using ((org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif")))
  with check ((org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif")));
drop policy if exists "rls_allow_select" on "public"."members";
create policy "rls_allow_select" on "public"."members"
  as permissive for select to public
  using (true);

-- public.notes
alter table "public"."notes" enable row level security;
alter table "public"."notes" force row level security;
drop policy if exists "not_frozen" on "public"."notes";
create policy "not_frozen" on "public"."notes"
  as restrictive for update to public
  using (((( SELECT (NULLIF(current_setting('rls.frozen'::text, true), ''::text))::boolean AS "nullif") IS NOT TRUE) AND (CURRENT_USER <> 'guest'::name)));
drop policy if exists "rls_isolate_org_id" on "public"."notes";
create policy "rls_isolate_org_id" on "public"."notes"
  as restrictive for all to public
  using ((org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif")))
  with check ((org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif")));
drop policy if exists "admins_delete" on "public"."notes";
create policy "admins_delete" on "public"."notes"
  as permissive for delete to "release_user"
  using ((EXISTS ( SELECT members.user_id
   FROM public.members
  WHERE ((members.org_id = notes.org_id) AND (members.user_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")) AND (members.rank = 'admin'::text)))));
drop policy if exists "admins_select" on "public"."notes";
create policy "admins_select" on "public"."notes"
  as permissive for select to "release_user"
  using ((EXISTS ( SELECT members.user_id
   FROM public.members
  WHERE ((members.org_id = notes.org_id) AND (members.user_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")) AND (members.rank = 'admin'::text)))));
drop policy if exists "author" on "public"."notes";
create policy "author" on "public"."notes"
  as permissive for all to public
  using ((author_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")))
  with check (((author_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")) AND (title <> 'it''s'::text)));
drop policy if exists "team" on "public"."notes";
create policy "team" on "public"."notes"
  as permissive for select to public
  using (((shared = true) OR (team_id = ANY (( SELECT (NULLIF(current_setting('rls.team_ids'::text, true), ''::text))::integer[] AS "nullif")::integer[]))));

-- public.orgs
alter table "public"."orgs" enable row level security;
alter table "public"."orgs" force row level security;
drop policy if exists "rls_isolate_id" on "public"."orgs";
create policy "rls_isolate_id" on "public"."orgs"
  as restrictive for all to public
  using ((id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif")))
  with check ((id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif")));
drop policy if exists "rls_allow_select" on "public"."orgs";
create policy "rls_allow_select" on "public"."orgs"
  as permissive for select to public
  using (true);
drop policy if exists "rls_allow_update" on "public"."orgs";
create policy "rls_allow_update" on "public"."orgs"
  as permissive for update to public
  using (true)
  with check (true);

commit;

-- The way down is commented out, so that psql goes up only.
-- rls:down
-- begin;
-- set local lock_timeout = '3s';
--
-- -- billing.invoices
-- drop policy if exists "rls_allow" on "billing"."invoices";
-- drop policy if exists "approval" on "billing"."invoices";
-- drop policy if exists "region" on "billing"."invoices";
-- drop policy if exists "rls_isolate_account_id" on "billing"."invoices";
-- alter table "billing"."invoices" disable row level security;
-- alter table "billing"."invoices" no force row level security;
--
-- -- public.members
-- drop policy if exists "rls_allow_select" on "public"."members";
-- drop policy if exists "rls_isolate_org_id" on "public"."members";
-- alter table "public"."members" disable row level security;
-- alter table "public"."members" no force row level security;
--
-- -- public.notes
-- drop policy if exists "admins_delete" on "public"."notes";
-- drop policy if exists "admins_select" on "public"."notes";
-- drop policy if exists "author" on "public"."notes";
-- drop policy if exists "team" on "public"."notes";
-- drop policy if exists "not_frozen" on "public"."notes";
-- drop policy if exists "rls_isolate_org_id" on "public"."notes";
-- alter table "public"."notes" disable row level security;
-- alter table "public"."notes" no force row level security;
--
-- -- public.orgs
-- drop policy if exists "rls_allow_select" on "public"."orgs";
-- drop policy if exists "rls_allow_update" on "public"."orgs";
-- drop policy if exists "rls_isolate_id" on "public"."orgs";
-- alter table "public"."orgs" disable row level security;
-- alter table "public"."orgs" no force row level security;
--
-- commit;
-- rls:end
