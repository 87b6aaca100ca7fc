import type { DatabaseParts } from './catalog.js'
import { EVERY_SEQUENCE, fromExtension, GRANT, list, securable, USER_SCHEMA } from './catalog-sql.js'

export const SERVER: string = `(select to_json(server) from (
  select current_setting('server_version_num')::int / 10000 as version, datname as database,
    session_user as login, current_user as user, ${securable('datdba', 'datacl', 'd')}
  from pg_database where datname = current_database()) server)`

export const SCHEMAS: string = list(`
  select nspname as name, ${securable('nspowner', 'nspacl', 'n')}
  from pg_namespace n where ${USER_SCHEMA} order by 1`)

export const DATABASE_PARTS: Readonly<Record<keyof DatabaseParts, string>> = {
  roles: list(`
    select rolname as name, rolsuper as superuser, rolbypassrls as "bypassRls", rolcreaterole as "createRole",
      rolcanlogin as "canLogin"
    from pg_roles order by 1`),

  // From 16 each grant has options of its own. Before, the member's INHERIT decides, and SET is always allowed.
  memberships: list(`
    select r.rolname as member, pg_get_userbyid(m.roleid) as role, m.admin_option as admin,
      coalesce((to_jsonb(m) ->> 'inherit_option')::boolean, r.rolinherit) as inherit,
      coalesce((to_jsonb(m) ->> 'set_option')::boolean, true) as set
    from pg_auth_members m join pg_roles r on r.oid = m.member
    union all
    select rolname, 'pg_database_owner', false, rolinherit, false
    from pg_database join pg_roles r on r.oid = datdba where datname = current_database()
    order by 1, 2`),

  roleUses: list(`
    select pg_get_userbyid(used.role) as role, datname as database
    from (select refobjid as role, dbid from pg_shdepend where refclassid = 'pg_authid'::regclass
      union select datdba, oid from pg_database) used
    join pg_database d on d.oid = dbid where datname <> current_database() and datallowconn order by 1, 2`),

  routines: list(`
    select p.oid as id, nspname as schema, proname as name, ${securable('proowner', 'proacl', 'f')},
      oidvectortypes(proargtypes) as signature, pronargdefaults as defaults,
      array(select coalesce(proargnames[place], '') from generate_series(1, coalesce(cardinality(proargmodes), pronargs)) place
        where coalesce(proargmodes[place], 'i') in ('i', 'b', 'v') order by place) as parameters,
      format_type(prorettype, null) as returns, lanname as language, provolatile = 'i' as immutable,
      provolatile = 'v' as volatile, prosecdef as definer, proretset as "returnsSet", proisstrict as strict,
      coalesce(proconfig, '{}') as settings, prosrc as body,
      (select substr(entry, 13) from unnest(proconfig) entry where starts_with(entry, 'search_path=')) as "searchPath",
      prosqlbody is not null as bound, ${fromExtension('pg_proc', 'p.oid')},
      exists (select from pg_proc b
        where b.proname = p.proname and b.pronamespace = 'pg_catalog'::regnamespace offset 0) as "builtIn",
      case when lanname in ('sql', 'plpgsql') then pg_get_functiondef(p.oid) end as definition
    from pg_proc p join pg_namespace n on n.oid = pronamespace join pg_language l on l.oid = prolang
    where prokind in ('f', 'p') and ${USER_SCHEMA} order by schema, name, signature`),

  sequences: list(`${EVERY_SEQUENCE} and s.relpersistence <> 't' order by 1, 2`),

  defaultGrants: list(`
    select pg_get_userbyid(defaclrole) as creator, nspname as schema,
      ${list(`select ${GRANT} from aclexplode(defaclacl)`)} as grants
    from pg_default_acl left join pg_namespace n on n.oid = defaclnamespace where defaclobjtype = 'r' order by 1, 2`),

  settingDefaults: list(`
    select case when setrole <> 0 then pg_get_userbyid(setrole) end as role, setdatabase <> 0 as "inDatabase",
      split_part(entry, '=', 1) as setting
    from pg_db_role_setting, unnest(setconfig) entry
    where setdatabase in (0, (select oid from pg_database where datname = current_database()))
      and length(entry) > strpos(entry, '=') order by 1, 2, 3`),
}
