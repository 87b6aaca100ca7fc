import { quoteLiteral } from '../../base/sql-text.js'
import type { SecurityState } from '../../policy/security-state.js'
import { BYPASS_POLICY } from '../../policy/setting-bypass.js'
import { type Link, readText } from '../link.js'

/** What the catalog says about a role and the registry's relations. */
export interface RoleFacts {
  readonly login: string
  /** Null if there is no such role. */
  readonly role: { readonly superuser: boolean; readonly bypass: boolean; readonly settable: boolean } | null
  /** The protected tables and declared views that exist. */
  readonly relations: readonly {
    readonly schema: string
    readonly name: string
    /** RLS on a table, `security_invoker` on a view. */
    readonly enabled: boolean
    /** The role has the owner's rights, and the table is not forced. */
    readonly exempt: boolean
    /** The policy of a bypass does not name the role. */
    readonly closed: boolean
    /** A restrictive policy applies to the role. */
    readonly restricted: boolean
  }[]
  readonly complete: boolean
  /** Whether any table of the database has RLS, declared or not. */
  readonly secured: boolean
}

/** One query, which any role may run. Its answer is one text, so that no type parser of the user's applies. */
export async function readRoleFacts(
  link: Link,
  role: string | undefined,
  { tables, views }: SecurityState,
): Promise<RoleFacts> {
  const declared = [...tables.filter((table) => table.enabled), ...views].map(({ schema, name }) => ({
    schema,
    name,
  }))
  const query = `
    with target as (
      select * from pg_catalog.pg_roles where rolname = ${role === undefined ? 'session_user' : '$1'}
    ), relations as (
      select d.schema, d.name,
        case when c.relkind = 'v' then exists (
          select from pg_catalog.pg_options_to_table(c.reloptions)
          where case when option_name = 'security_invoker' then option_value::boolean end
        ) else c.relrowsecurity end as enabled,
        c.relkind <> 'v' and not c.relforcerowsecurity
          and exists (select from target where pg_catalog.pg_has_role(oid, c.relowner, 'usage')) as exempt,
        c.relrowsecurity and not exists (
          select from pg_catalog.pg_policy, target
          where polrelid = c.oid and polname = '${BYPASS_POLICY}' and polcmd = '*' and target.oid = any(polroles)
        ) as closed,
        c.relrowsecurity and exists (
          select from pg_catalog.pg_policy, pg_catalog.unnest(polroles) as named, target
          where polrelid = c.oid and not polpermissive
            and case when named = 0 then true else pg_catalog.pg_has_role(target.oid, named, 'usage') end
        ) as restricted
      from pg_catalog.json_to_recordset(${quoteLiteral(JSON.stringify(declared))}) as d(schema name, name name)
      join pg_catalog.pg_namespace n on n.nspname = d.schema
      join pg_catalog.pg_class c on c.relnamespace = n.oid and c.relname = d.name
    )
    select pg_catalog.json_build_object(
      'login', session_user,
      'role', (
        select pg_catalog.json_build_object('superuser', rolsuper, 'bypass', rolbypassrls, 'settable',
          pg_catalog.pg_has_role(session_user, oid,
            case when pg_catalog.current_setting('server_version_num')::int < 160000 then 'member' else 'set' end))
        from target
      ),
      'relations', (select coalesce(pg_catalog.json_agg(relations), '[]') from relations),
      'complete', (select count(*) = ${declared.length} from relations),
      'secured', exists (select from pg_catalog.pg_class where relrowsecurity)
    )::text as facts`
  // A user's role is made from a context value, so it travels as a parameter.
  return JSON.parse(await readText(link, query, role === undefined ? [] : [role]))
}
