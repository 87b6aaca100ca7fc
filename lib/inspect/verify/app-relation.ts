import type { Command } from '../../policy/security-state.js'
import { BYPASS_POLICY } from '../../policy/setting-bypass.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import type { Relation } from './relation-graph.js'

export interface Column {
  readonly name: string
  readonly number: number
  /** As in `pg_type`, such as `int4`. For a domain, the type under it. */
  readonly type: string
  readonly notNull: boolean
  readonly generated: boolean
  /** GENERATED ALWAYS AS IDENTITY. */
  readonly identity: boolean
  /** False for a view's column that no write can set. */
  readonly writable: boolean
  readonly granted: readonly Command[]
  readonly inPolicy: boolean
}

export interface UniqueKey {
  readonly columns: readonly string[]
  /** Without a predicate, an expression or DEFERRABLE, so that it names a row and ON CONFLICT takes it. */
  readonly plain: boolean
}

export interface ForeignKey {
  readonly name: string
  readonly columns: readonly string[]
  readonly parent: string
  readonly parentColumns: readonly string[]
}

/** What it takes to write statements for a relation. Privileges are those of the app's roles together. */
export interface AppRelation extends Relation {
  readonly pages: number
  /** Whether its policies apply to the role that read the shape. */
  readonly active: boolean
  readonly columns: readonly Column[]
  /** The primary key first. */
  readonly keys: readonly UniqueKey[]
  readonly foreignKeys: readonly ForeignKey[]
  /** Granted on the whole relation. */
  readonly granted: readonly Command[]
  /** A mask of what a view can take at all: 4 for update, 8 for insert, 16 for delete. */
  readonly updatable: number
  /** The `polcmd` of each permissive policy for the app's roles. */
  readonly permitted: readonly string[]
  readonly policyText: string
  /** Whether a policy calls a function or reads a table, and so may depend on any context field. */
  readonly policiesReachOut: boolean
  /** Whether a trigger or a rule may change a row before the policies see it. */
  readonly rewrites: boolean
  /** The owners of views that its policies do not bind. */
  readonly exempt: readonly string[]
  /** Whether a view's query reads the context, or calls a function that may. */
  readonly asksCaller: boolean
  /** A view's query as a node tree. */
  readonly tree: string | null
}

function names(relation: string, numbers: string): string {
  return `array(select attname from unnest(${numbers}) with ordinality u(number, at)
    join pg_attribute on attrelid = ${relation} and attnum = number order by at)`
}

function granted(commands: string, test: string): string {
  return `array(select command from unnest('{${commands}}'::text[]) command
    where exists (select from roles where ${test}))`
}

const POLICY_DEPENDS = `select from pg_policy p
  join pg_depend d on d.classid = 'pg_policy'::regclass and d.objid = p.oid where p.polrelid = c.oid`

const SHAPES = `
  with roles(role) as (select json_array_elements_text($1::text::json))
  select coalesce(json_agg(s), '[]')::text as json from (
    select c.oid::text, row_security_active(c.oid) as active,
      pg_relation_size(c.oid) / current_setting('block_size')::int as pages,
      array(select json_build_object('name', a.attname, 'number', a.attnum, 'type', b.typname,
          'notNull', a.attnotnull, 'generated', a.attgenerated <> '', 'identity', a.attidentity = 'a',
          'writable', c.relkind <> 'v' or pg_column_is_updatable(c.oid, a.attnum, true)
            or exists (select from pg_trigger where tgrelid = c.oid),
          'granted', ${granted('select,insert,update', 'has_column_privilege(role, c.oid, a.attnum, command)')},
          'inPolicy', exists (${POLICY_DEPENDS} and d.refobjid = c.oid and d.refobjsubid = a.attnum))
        from pg_attribute a join pg_type t on t.oid = a.atttypid
        join pg_type b on b.oid = coalesce(nullif(t.typbasetype, 0), t.oid)
        where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped order by a.attnum) as columns,
      array(select json_build_object('columns', ${names('c.oid', '(i.indkey::int2[])[0:i.indnkeyatts - 1]')},
          'plain', i.indimmediate and i.indisvalid and i.indpred is null and i.indexprs is null)
        from pg_index i where i.indrelid = c.oid and i.indisunique
        order by i.indisprimary desc, i.indexrelid) as keys,
      array(select json_build_object('name', k.conname, 'columns', ${names('c.oid', 'k.conkey')},
          'parent', k.confrelid::text, 'parentColumns', ${names('k.confrelid', 'k.confkey')})
        from pg_constraint k where k.conrelid = c.oid and k.contype = 'f' order by k.conname) as "foreignKeys",
      ${granted('select,insert,update,delete', 'has_table_privilege(role, c.oid, command)')} as granted,
      case when c.relkind in ('v', 'm') then pg_relation_is_updatable(c.oid, true) else 28 end as updatable,
      array(select p.polcmd::text from pg_policy p
        where p.polrelid = c.oid and p.polpermissive and p.polname <> '${BYPASS_POLICY}'
          and exists (select from roles, unnest(p.polroles) r
            where case when r = 0 then true else pg_has_role(role, r, 'usage') end)) as permitted,
      (select coalesce(string_agg(concat_ws(' ', pg_get_expr(polqual, c.oid), pg_get_expr(polwithcheck, c.oid)), ' '), '')
        from pg_policy where polrelid = c.oid) as "policyText",
      exists (${POLICY_DEPENDS} and d.refobjid <> c.oid) as "policiesReachOut",
      exists (select from pg_trigger where tgrelid = c.oid and tgenabled <> 'D' and tgtype & 1 = 1
          and tgtype & 66 <> 0)
        or exists (select from pg_rewrite where ev_class = c.oid and ev_type <> '1') as rewrites,
      array(select o.oid::text from pg_roles o
        where o.oid::text in (select json_array_elements_text($3::text::json))
          and (o.rolsuper or o.rolbypassrls or not c.relrowsecurity
            or not c.relforcerowsecurity and pg_has_role(o.oid, c.relowner, 'usage'))) as exempt,
      c.relkind = 'v' and (pg_get_viewdef(c.oid) ~* 'current_setting|current_role|(current|session)_user'
        or exists (select from pg_rewrite w join pg_depend d on d.classid = w.tableoid and d.objid = w.oid
          where w.ev_class = c.oid and d.refclassid = 'pg_proc'::regclass)) as "asksCaller",
      (select ev_action::text from pg_rewrite where ev_class = c.oid and ev_type = '1') as tree
    from pg_class c where c.oid = any(array(select json_array_elements_text($2::text::json)::oid))
  ) s`

/** By oid. A relation that has just been dropped is left out. */
export async function readShapes(
  sandbox: Sandbox,
  roles: readonly string[],
  relations: readonly Relation[],
): Promise<Map<string, AppRelation>> {
  const byOid = new Map(relations.map((relation) => [relation.oid, relation]))
  const lists = [roles, [...byOid.keys()], [...new Set(relations.map(({ owner }) => owner))]]
  const [row] = await sandbox.rows<{ json: string }>(
    SHAPES,
    lists.map((list) => JSON.stringify(list)),
  )
  const shapes: AppRelation[] = JSON.parse(row?.json ?? '[]')
  return new Map(shapes.map((shape) => [shape.oid, { ...byOid.get(shape.oid), ...shape }]))
}

/** The columns that name one row, if any do. */
export function rowKey({ keys, columns }: AppRelation): readonly string[] | undefined {
  const notNull = (name: string): boolean => columns.some((column) => column.name === name && column.notNull)
  return keys.find((key) => key.plain && key.columns.every(notNull))?.columns
}
