import type { Kysely } from 'kysely'
import { quoteRelation } from '../../../base/sql-text.js'
import { TABLE_SEQUENCES } from '../../../ddl/sequence-sql.js'
import type { RelationName } from '../../../policy/security-state.js'
import { withLocalSetting } from '../local-settings.js'
import { POLICY_DEFINITION } from '../policy-definition.js'
import { runSql } from '../run-sql.js'

export interface FoundPolicy {
  readonly id: string
  readonly name: string
  readonly permissive: boolean
  /** The letter of `pg_policy.polcmd`, which is `*` for all commands. */
  readonly command: string
  readonly roles: readonly string[]
  readonly creation: string
  readonly comment: string | null
  /** The present names of the tables, columns and functions that it reads. */
  readonly reads: readonly (readonly [schema: string, name: string, column?: string])[]
}

export interface FoundGrant {
  readonly role: string
  readonly privilege: string
  /** Null for a grant on the whole object. */
  readonly column: string | null
  /** True for a grant on the whole object with no grant option, the only kind that a migration makes. */
  readonly plain: boolean
  readonly sql: string
}

/** A relation's security as the database has it, with the SQL that would put each part back. */
export interface FoundRelation extends RelationName {
  readonly enabled: boolean
  readonly forced: boolean
  readonly invoker: string | null
  readonly columns: readonly {
    readonly name: string
    readonly type: string
    readonly default: string | null
  }[]
  readonly policies: readonly FoundPolicy[]
  readonly grants: readonly FoundGrant[]
  readonly sequenceGrants: readonly FoundGrant[]
}

export interface Facts {
  /** By `quoteRelation`. */
  readonly relations: ReadonlyMap<string, FoundRelation>
  readonly schemas: ReadonlyMap<string, readonly FoundGrant[]>
  readonly roles: ReadonlySet<string>
}

/** A REVOKE by the owner takes only what the owner granted. `source` is `acl` with what it is on. */
function grants(source: string, owner: string, target: string, column = 'null::name'): string {
  return `(select coalesce(json_agg(json_build_object(
      'role', pg_get_userbyid(acl.grantee), 'privilege', lower(acl.privilege_type),
      'column', ${column}, 'plain', ${column} is null and not acl.is_grantable,
      'sql', format('grant %s%s on %s to %s%s', acl.privilege_type, ' (' || quote_ident(${column}) || ')', ${target},
        acl.grantee::regrole, case when acl.is_grantable then ' with grant option' end))), '[]')
    from ${source} where acl.grantee <> 0 and acl.grantor = ${owner})`
}

const RELATIONS = `
  with uses as materialized (
    select relation, ${grants(
      `pg_class s, aclexplode(coalesce(s.relacl, acldefault('s', s.relowner))) acl`,
      's.relowner and s.oid = any(sequences)',
      `'sequence ' || (pg_identify_object('pg_class'::regclass, s.oid, 0)).identity`,
    )} as grants
    from (select relation, array_agg(sequence) as sequences from ${TABLE_SEQUENCES} as pairs group by relation) as grouped
  )
  select json_build_object(
    'schema', n.nspname, 'name', c.relname, 'enabled', c.relrowsecurity, 'forced', c.relforcerowsecurity,
    'invoker', (select option_value from pg_options_to_table(c.reloptions) where option_name = 'security_invoker'),
    'columns', array(
      select json_build_object('name', a.attname, 'type', a.atttypid::regtype::text, 'default', pg_get_expr(d.adbin, d.adrelid))
      from pg_attribute a left join pg_attrdef d on (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
      where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped),
    'policies', array(
      select to_json(policy) from (
        select p.oid::text as id, p.polname as name, p.polpermissive as permissive, p.polcmd as command,
          array(select rolname from pg_roles where oid = any(p.polroles)) as roles, ${POLICY_DEFINITION}, array(
          select to_json((pg_identify_object_as_address(d.refclassid, d.refobjid, d.refobjsubid)).object_names)
          from pg_depend d
          where d.classid = p.tableoid and d.objid = p.oid and d.refclassid in ('pg_class'::regclass, 'pg_proc'::regclass)) as reads
        from pg_policy p where p.polrelid = c.oid order by p.polname) as policy),
    'grants', ${grants(
      `(select null::name as attname, coalesce(c.relacl, acldefault('r', c.relowner)) as items
        union all select attname, attacl from pg_attribute where attrelid = c.oid and not attisdropped) as parts, aclexplode(items) acl`,
      'c.relowner',
      `format('%I.%I', n.nspname, c.relname)`,
      'attname',
    )},
    'sequenceGrants', coalesce(uses.grants, '[]')
  )::text as json
  from jsonb_to_recordset($1::text::jsonb) as wanted (schema name, name name)
  join pg_namespace n on n.nspname = wanted.schema
  join pg_class c on c.relnamespace = n.oid and c.relname = wanted.name
  left join uses on uses.relation = c.oid`

const SCHEMAS = `
  select n.nspname as name, ${grants(
    `aclexplode(coalesce(n.nspacl, acldefault('n', n.nspowner))) acl`,
    'n.nspowner',
    `'schema ' || quote_ident(n.nspname)`,
  )}::text as json
  from pg_namespace n where n.nspname !~ '^pg_'`

export async function readFacts(trx: Kysely<unknown>, relations: readonly RelationName[]): Promise<Facts> {
  const wanted = [JSON.stringify(relations)]
  // With so many subqueries, compiling this query could take longer than running it.
  const found = await withLocalSetting(trx, 'jit', 'off', () =>
    runSql<{ json: string }>(trx, RELATIONS, wanted),
  )
  const schemas = await runSql<{ name: string; json: string }>(trx, SCHEMAS)
  const roles = await runSql<{ name: string }>(trx, 'select rolname as name from pg_roles')
  const parsed = found.map(({ json }): FoundRelation => JSON.parse(json))
  return {
    relations: new Map(parsed.map((relation) => [quoteRelation(relation), relation])),
    schemas: new Map(schemas.map(({ name, json }) => [name, JSON.parse(json)])),
    roles: new Set(roles.map(({ name }) => name)),
  }
}
