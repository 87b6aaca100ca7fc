const USER_SCHEMA = `n.nspname !~ '^pg_' and n.nspname <> 'information_schema'`

/** A JSON array of the rows of `query`, as text, so that no driver's type parsers have a say. */
function list(query: string): string {
  return `(select coalesce(json_agg(r), '[]')::text from (${query}) r)`
}

function roleName(oid: string): string {
  return `case ${oid} when 0 then 'public' else pg_get_userbyid(${oid})::text end`
}

function aclEntries(acl: string, column = 'null'): string {
  return `select ${roleName('e.grantee')} as role, lower(e.privilege_type) as privilege,
    ${column} as column, pg_get_userbyid(e.grantor) as grantor from aclexplode(${acl}) e`
}

function aclOf(acl: string, kind: string, owner: string): string {
  const entries = aclEntries(`coalesce(${acl}, acldefault('${kind}', ${owner}))`)
  return `(select coalesce(json_agg(entry), '[]') from (${entries}) entry)`
}

/**
 * One statement, and so one snapshot. Each list is flat and names its relation by `id`, so the work grows
 * in step with the catalog whatever the planner believes about it.
 */
export const CATALOG_QUERY: string = `
  with relation as (
    select c.oid as id, n.nspname, c.relname, c.relkind, c.relowner, c.relacl, c.reloptions,
      c.relrowsecurity, c.relforcerowsecurity
    from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.relkind in ('r', 'p', 'f', 'v', 'm') and ${USER_SCHEMA}
  )
  select
    current_setting('server_version_num') as version,
    ${list('select rolname as name, rolbypassrls as bypass, rolsuper as superuser from pg_roles')} as roles,
    ${list(`
      select n.nspname as name, ${aclOf('n.nspacl', 'n', 'n.nspowner')} as acl
      from pg_namespace n where ${USER_SCHEMA}`)} as schemas,
    ${list(`
      select id, nspname as schema, relname as name, relkind as kind, pg_get_userbyid(relowner) as owner,
        relrowsecurity as enabled, relforcerowsecurity as forced, ${aclOf('relacl', 'r', 'relowner')} as acl,
        id in (select objid from pg_depend where classid = 'pg_class'::regclass and deptype = 'e') as extension,
        coalesce((select option_value::boolean from pg_options_to_table(reloptions)
          where option_name = 'security_invoker'), false) as "securityInvoker"
      from relation`)} as relations,
    ${list(`
      select id, attname as name, format_type(atttypid, atttypmod) as type, attnotnull as "notNull"
      from relation join pg_attribute on attrelid = id
      where attnum > 0 and not attisdropped order by id, attnum`)} as columns,
    ${list(`
      select attrelid as id, entry.* from pg_attribute, lateral (${aclEntries('attacl', 'attname')}) entry
      where attacl is not null and not attisdropped`)} as "columnAcl",
    ${
      // A default names no column, and without its table's oid it is printed without a lock.
      list(`
      select adrelid as id, attname as column, pg_get_expr(adbin, 0) as expression
      from pg_attrdef join pg_attribute on attrelid = adrelid and attnum = adnum
      where attgenerated = ''`)
    } as defaults,
    ${list(`
      select id, polname as name,
        case when polpermissive then 'permissive' else 'restrictive' end as kind,
        case polcmd when 'r' then 'select' when 'a' then 'insert' when 'w' then 'update'
          when 'd' then 'delete' else 'all' end as command,
        array(select distinct ${roleName('member')} from unnest(polroles) member) as roles,
        pg_get_expr(polqual, polrelid) as using, pg_get_expr(polwithcheck, polrelid) as "withCheck"
      from relation join pg_policy on polrelid = id`)} as policies,
    ${list(`
      select inhrelid as id, nspname as schema, relname as name
      from pg_inherits join relation on id = inhparent`)} as parents,
    ${list(`
      select used.id, n.nspname as schema, s.relname as name, ${aclOf('s.relacl', 's', 's.relowner')} as acl
      from (
        select distinct a.adrelid as id, d.refobjid
        from pg_attrdef a join pg_depend d on d.classid = 'pg_attrdef'::regclass and d.objid = a.oid
        where d.refclassid = 'pg_class'::regclass
      ) used
      join pg_class s on s.oid = used.refobjid and s.relkind = 'S'
      join pg_namespace n on n.oid = s.relnamespace`)} as sequences`
