-- kysely-rls migration, format 1
-- state: f5ceb4596a3fd15c -> 0bee25afd942f6a3

begin;
set local lock_timeout = '3s';

-- billing.invoices
alter table "billing"."invoices" enable row level security;
alter table "billing"."invoices" force row level security;
create policy "approval" on "billing"."invoices"
  as restrictive for insert to public
  with check (("billing"."invoices"."total" <= (select nullif(current_setting('rls.limit', true), '')::numeric) and "billing"."invoices"."due" >= (select nullif(current_setting('rls.today', true), '')::date) and ((select nullif(current_setting('rls.until', true), '')::timestamptz) > now() and (select nullif(current_setting('rls.claims', true), '')::jsonb) ->> 'scope' = 'billing')));
create policy "region" on "billing"."invoices"
  as restrictive for all to public
  using ("billing"."invoices"."region" = (select nullif(current_setting('rls.region', true), '')::text));
create policy "rls_isolate_account_id" on "billing"."invoices"
  as restrictive for all to public
  using ("account_id" = (select nullif(current_setting('billing.account', true), '')::bigint))
  with check ("account_id" = (select nullif(current_setting('billing.account', true), '')::bigint));
create policy "rls_allow" on "billing"."invoices"
  as permissive for all to public
  using (true)
  with check (true);
alter table only "billing"."invoices" alter column "account_id" set default nullif(current_setting('billing.account', true), '')::bigint;
grant select, insert, update, delete on "billing"."invoices" to "release_admin";
grant select, insert, update, delete on "billing"."invoices" to "release_user";

-- Schemas
grant usage on schema "billing" to "release_admin";
grant usage on schema "billing" to "release_user";

-- Sequences that release_admin needs for inserts
do $rls$
declare
  tables oid[] := array[
    to_regclass('"billing"."invoices"')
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
    to_regclass('"billing"."invoices"')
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
    (to_regclass('"billing"."invoices"'), '*', array['approval', 'region', 'rls_allow', 'rls_isolate_account_id']::text[])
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
-- -- billing.invoices
-- revoke select, insert, update, delete on "billing"."invoices" from "release_admin";
-- revoke select, insert, update, delete on "billing"."invoices" from "release_user";
-- drop policy if exists "rls_allow" on "billing"."invoices";
-- drop policy if exists "approval" on "billing"."invoices";
-- drop policy if exists "region" on "billing"."invoices";
-- drop policy if exists "rls_isolate_account_id" on "billing"."invoices";
-- alter table only "billing"."invoices" alter column "account_id" drop default;
-- alter table "billing"."invoices" disable row level security;
-- alter table "billing"."invoices" no force row level security;
--
-- -- Schemas
-- revoke usage on schema "billing" from "release_admin";
-- revoke usage on schema "billing" from "release_user";
--
-- -- Sequences that release_admin no longer needs for inserts
-- do $rls$
-- declare
--   tables oid[] := array[
--     to_regclass('"billing"."invoices"')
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
--     to_regclass('"billing"."invoices"')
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
-- commit;
-- rls:end
