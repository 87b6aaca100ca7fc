import type { ScratchDatabase } from './scratch-database.js'

const ACL = (items: string, kind: string, owner: string) =>
  `array(select format('%s %s %s', grantee::regrole, privilege_type, is_grantable)
         from aclexplode(coalesce(${items}, acldefault(${kind}, ${owner}))) order by 1)`

/**
 * All that a policy migration could change, by queries that share nothing with the library. An ACL that
 * was never set reads like the default one, since no statement can unset it.
 */
export async function catalogSnapshot(scratch: ScratchDatabase) {
  const [{ snapshot }] = await scratch.admin(
    `with schemas as (select * from pg_namespace where nspname !~ '^(pg_|information_schema)'),
     relations as (
       select c.*, c.oid::regclass::text as name from pg_class c join schemas n on n.oid = relnamespace
       where relkind in ('r', 'p', 'v', 'm', 'S') and relname !~ '^kysely_migration')
     select json_build_object(
       'schemas', (select json_object_agg(nspname, ${ACL('nspacl', "'n'", 'nspowner')}) from schemas),
       'relations', (select json_object_agg(name, json_build_object(
         'enabled', relrowsecurity, 'forced', relforcerowsecurity, 'options', reloptions,
         'grants', ${ACL('relacl', `(case relkind when 'S' then 's' else 'r' end)::"char"`, 'relowner')},
         'columns', array(
           select concat_ws(' ', attname, format_type(atttypid, atttypmod), pg_get_expr(adbin, adrelid), attacl)
           from pg_attribute left join pg_attrdef on (adrelid, adnum) = (attrelid, attnum)
           where attrelid = r.oid and attnum > 0 and not attisdropped order by 1))) from relations r),
       'policies', array(select to_json(p) from pg_policies p order by schemaname, tablename, policyname),
       'comments', array(select description from pg_description where classoid = 'pg_policy'::regclass order by 1),
       'functions', array(select proname from pg_proc join schemas n on n.oid = pronamespace order by 1),
       'roles', array(select format('%s %s', rolname, rolbypassrls) from pg_roles where starts_with(rolname, $1) order by 1)
     ) as snapshot`,
    [scratch.role('')],
  )
  return snapshot
}
