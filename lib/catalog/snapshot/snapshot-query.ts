import type { Snapshot } from './snapshot.js'

const list = (query: string): string => `(select coalesce(json_agg(item), '[]') from (${query}) item)`

const roleName = (oid: string): string => `case ${oid} when 0 then 'public' else pg_get_userbyid(${oid}) end`

const grants = (acl: string): string =>
  list(`select ${roleName('grantee')} as role, lower(privilege_type) as privilege from aclexplode(${acl})`)

const fromExtension = (catalog: string, oid: string): string =>
  `exists (select from pg_depend where classid = '${catalog}'::regclass and objid = ${oid} and deptype = 'e' offset 0)`

const columnNames = (table: string, numbers: string): string =>
  `array(select (select attname from pg_attribute where attrelid = ${table} and attnum = key.number)
         from unnest(${numbers}) with ordinality key(number, place) order by key.place)`

const keyAction = (code: string): string =>
  `case ${code} when 'r' then 'restrict' when 'c' then 'cascade' when 'n' then 'set null'
     when 'd' then 'set default' else 'no action' end`

const viewOption = (name: string): string =>
  `coalesce((select option_value::boolean from pg_options_to_table(c.reloptions) where option_name = '${name}'), false)`

const USER_SCHEMA = `not starts_with(n.nspname, 'pg_') and n.nspname <> 'information_schema'`
const THIS_DATABASE = '(select oid from pg_database where datname = current_database())'

const RELATION_GRANTS = `
  select ${roleName('grantee')} as role, lower(privilege_type) as privilege
  from aclexplode(coalesce(c.relacl, acldefault('r', c.relowner)))`

const COLUMN_GRANTS = `
  select ${roleName('grantee')} as role, lower(privilege_type) as privilege, attname as column
  from pg_attribute, aclexplode(attacl) where attrelid = c.oid and attacl is not null and not attisdropped`

const COLUMNS = `
  select attname as name, format_type(atttypid, null) as type, attgenerated <> '' as computed,
    attidentity <> '' or (atthasdef and (select pg_get_expr(adbin, adrelid) ~ 'nextval|random|uuid|ulid|nanoid'
      from pg_attrdef where adrelid = attrelid and adnum = attnum)) as surrogate
  from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped order by attnum`

const POLICIES = `
  select polname as name, case when polpermissive then 'permissive' else 'restrictive' end as kind,
    case polcmd when 'r' then 'select' when 'a' then 'insert' when 'w' then 'update' when 'd' then 'delete'
      else 'all' end as command,
    array(select ${roleName('id')} from unnest(polroles) id) as roles,
    pg_get_expr(polqual, polrelid) as using, pg_get_expr(polwithcheck, polrelid) as "withCheck"
  from pg_policy where polrelid = c.oid order by polname`

const INDEXES = `
  select (select relname from pg_class where oid = indexrelid) as name,
    case when indisprimary then 'primary key' when indisexclusion then 'exclusion' when not indisunique then 'plain'
      when exists (select from pg_constraint where conrelid = indrelid and conindid = indexrelid and contype = 'u' offset 0)
      then 'unique constraint' else 'unique index' end as role,
    ${columnNames('indrelid', '(indkey::int2[])[0:indnkeyatts - 1]')} as columns, indpred is not null as partial,
    case when indisunique or indisexclusion then pg_get_indexdef(indexrelid) end as definition
  from pg_index where indrelid = c.oid and indisvalid order by 1`

const FOREIGN_KEYS = `
  select conname as name, ${columnNames('conrelid', 'conkey')} as columns, confrelid as target,
    ${columnNames('confrelid', 'confkey')} as "targetColumns", ${keyAction('confdeltype')} as "onDelete",
    ${keyAction('confupdtype')} as "onUpdate", condeferrable as deferrable, condeferred as deferred
  from pg_constraint where conrelid = c.oid and contype = 'f' and conparentid = 0 order by conname`

const TRIGGERS = `
  select tgtype & 4 <> 0 as insert, tgtype & 16 <> 0 as update,
    pg_get_triggerdef(t.oid) || E'\\n' || (select prosrc from pg_proc where oid = tgfoid) as source
  from pg_trigger t where tgrelid = c.oid and not tgisinternal and tgenabled in ('O', 'A') and tgtype & 1 <> 0`

const VIEW = `json_build_object(
  'definition', pg_get_viewdef(c.oid),
  'invoker', ${viewOption('security_invoker')},
  'barrier', ${viewOption('security_barrier')},
  'checked', exists (select from pg_options_to_table(c.reloptions) where option_name = 'check_option'),
  'updatable', c.relkind = 'v' and pg_relation_is_updatable(c.oid, false) <> 0,
  'reads', array(
    select distinct refobjid from pg_depend
    where classid = 'pg_rewrite'::regclass and refclassid = 'pg_class'::regclass and refobjid <> c.oid
      and objid = (select oid from pg_rewrite where ev_class = c.oid and rulename = '_RETURN') order by 1))`

const PARTS: Readonly<Record<keyof Snapshot, string>> = {
  server: `(select to_json(server) from (
    select current_setting('server_version_num')::int / 10000 as version, datname as database, session_user as login,
      pg_get_userbyid(datdba) as owner, ${grants(`coalesce(datacl, acldefault('d', datdba))`)} as grants
    from pg_database where datname = current_database()) server)`,

  roles: list(`
    select rolname as name, rolsuper as superuser, rolbypassrls as "bypassRls", rolcreaterole as "createRole",
      rolcanlogin as "canLogin",
      array(select datname from pg_database d where datname <> current_database() and datallowconn
        and (datdba = r.oid or d.oid in (
          select dbid from pg_shdepend where refclassid = 'pg_authid'::regclass and refobjid = r.oid))
        order by 1) as elsewhere
    from pg_roles r order by 1`),

  // From 16 each grant has options of its own. Before, the member's INHERIT decides and SET is a given.
  memberships: list(`
    select r.rolname as member, pg_get_userbyid(m.roleid) as role, m.admin_option as admin,
      coalesce((to_jsonb(m) ->> 'inherit_option')::boolean, r.rolinherit) as inherit,
      coalesce((to_jsonb(m) ->> 'set_option')::boolean, true) as set
    from pg_auth_members m join pg_roles r on r.oid = m.member
    union all
    select rolname, 'pg_database_owner', false, rolinherit, false
    from pg_database join pg_roles r on r.oid = datdba where datname = current_database()
    order by 1, 2`),

  schemas: list(`
    select nspname as name, pg_get_userbyid(nspowner) as owner,
      ${grants(`coalesce(nspacl, acldefault('n', nspowner))`)} as grants
    from pg_namespace n where ${USER_SCHEMA} order by 1`),

  relations: list(`
    select c.oid as id, nspname as schema, relname as name, pg_get_userbyid(relowner) as owner,
      case relkind when 'v' then 'view' when 'm' then 'materialized view' when 'f' then 'foreign table'
        else 'table' end as kind,
      relrowsecurity as enabled, relforcerowsecurity as forced, ${fromExtension('pg_class', 'c.oid')} as "fromExtension",
      ${list(RELATION_GRANTS)}::jsonb || ${list(COLUMN_GRANTS)}::jsonb as grants,
      ${list(COLUMNS)} as columns, ${list(POLICIES)} as policies, ${list(INDEXES)} as indexes,
      ${list(FOREIGN_KEYS)} as "foreignKeys", ${list(TRIGGERS)} as triggers,
      relkind = 'p' as partitioned,
      array(select inhparent from pg_inherits where inhrelid = c.oid order by inhseqno) as parents,
      (select attname from pg_partitioned_table join pg_attribute on attrelid = partrelid and attnum = partattrs[0]
        where partrelid = c.oid) as "partitionedBy",
      case when relkind in ('v', 'm') then ${VIEW} end as view
    from pg_class c join pg_namespace n on n.oid = relnamespace
    where relkind in ('r', 'p', 'f', 'v', 'm') and ${USER_SCHEMA} order by 2, 3`),

  routines: list(`
    select p.oid as id, nspname as schema, proname as name, pg_get_userbyid(proowner) as owner,
      oidvectortypes(proargtypes) as signature, pronargdefaults as defaults,
      array(select coalesce(proargnames[place], '') from generate_series(1, coalesce(cardinality(proargmodes), pronargs)) place
        where coalesce(proargmodes[place], 'i') in ('i', 'b', 'v') order by place) as parameters,
      format_type(prorettype, null) as returns, lanname as language, provolatile = 'i' as immutable, prosecdef as definer,
      (select substr(entry, 13) from unnest(proconfig) entry where starts_with(entry, 'search_path=')) as "searchPath",
      prosqlbody is not null as bound, ${fromExtension('pg_proc', 'p.oid')} as "fromExtension",
      ${grants(`coalesce(proacl, acldefault('f', proowner))`)} as grants,
      case when lanname in ('sql', 'plpgsql') then pg_get_functiondef(p.oid) end as definition
    from pg_proc p join pg_namespace n on n.oid = pronamespace join pg_language l on l.oid = prolang
    where prokind in ('f', 'p') and ${USER_SCHEMA} order by 2, 3, 5`),

  defaultGrants: list(`
    select pg_get_userbyid(defaclrole) as creator, nspname as schema, ${grants('defaclacl')} as grants
    from pg_default_acl left join pg_namespace n on n.oid = defaclnamespace where defaclobjtype = 'r' order by 1, 2`),

  settingDefaults: list(`
    select case when setrole <> 0 then pg_get_userbyid(setrole) end as role, setdatabase <> 0 as "inDatabase",
      split_part(entry, '=', 1) as setting
    from pg_db_role_setting, unnest(setconfig) entry
    where setdatabase in (0, ${THIS_DATABASE}) and length(entry) > strpos(entry, '=') order by 1, 2, 3`),
}

const FIELDS = Object.entries(PARTS).map(([name, query]) => `'${name}', ${query}`)

/** It reads only catalogs that every role may read, and gives text, so that no driver's type parsers have a say. */
export const SNAPSHOT_QUERY: string = `select json_build_object(${FIELDS.join(', ')})::text as json`
