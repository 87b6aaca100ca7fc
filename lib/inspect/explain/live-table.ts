import { RlsError } from '../../base/rls-error.js'
import { displayRelation } from '../../base/sql-text.js'
import type { Command, PolicyState, RelationName } from '../../policy/security-state.js'
import type { Sandbox } from '../../sandbox/sandbox.js'

export interface LiveSequence extends RelationName {
  readonly oid: string
}

export interface LiveColumn {
  readonly name: string
  /** As SQL, with its modifier. */
  readonly type: string
  /** As SQL. */
  readonly collation: string | null
  readonly json: boolean
  readonly generated: boolean
  /** The generation expression, or the default: the column's own, or else its domain's. */
  readonly expression: string | null
  /** The sequence of an identity column, which needs no grant. */
  readonly identity: LiveSequence | null
  /** The sequences that the default draws on. */
  readonly sequences: readonly LiveSequence[]
}

export interface UniqueKey {
  readonly columns: readonly string[]
  readonly primary: boolean
  readonly nullsEqual: boolean
}

/** A table as the catalog has it, with its expressions as the server prints them. */
export interface LiveTable extends RelationName {
  readonly oid: string
  readonly partitioned: boolean
  readonly columns: readonly LiveColumn[]
  readonly keys: readonly UniqueKey[]
  readonly policies: readonly Omit<PolicyState, 'roles'>[]
  /** BEFORE row triggers and rules, which may change or drop a row before the policies see it. */
  readonly interceptors: readonly { readonly label: string; readonly commands: readonly Command[] }[]
}

const SEQUENCE = `json_build_object('oid', s.oid, 'schema', sn.nspname, 'name', s.relname)`
const IS_SEQUENCE = `s.relkind = 'S' join pg_namespace sn on sn.oid = s.relnamespace`

const COLUMNS = `
  select a.attname as name, format_type(a.atttypid, a.atttypmod) as type,
    nullif(a.attcollation, t.typcollation)::regcollation::text as collation,
    coalesce(nullif(t.typbasetype, 0), t.oid) in ('json'::regtype, 'jsonb'::regtype) as json,
    a.attgenerated <> '' as generated,
    coalesce(pg_get_expr(d.adbin, d.adrelid), pg_get_expr(t.typdefaultbin, 0)) as expression,
    (select ${SEQUENCE} from pg_depend e join pg_class s on s.oid = e.objid and ${IS_SEQUENCE}
      where e.classid = 'pg_class'::regclass and e.refclassid = 'pg_class'::regclass
        and e.refobjid = c.oid and e.refobjsubid = a.attnum and e.deptype = 'i') as identity,
    array(select ${SEQUENCE} from pg_depend e join pg_class s on s.oid = e.refobjid and ${IS_SEQUENCE}
      where e.classid = 'pg_attrdef'::regclass and e.objid = d.oid
        and e.refclassid = 'pg_class'::regclass) as sequences
  from pg_attribute a join pg_type t on t.oid = a.atttypid
    left join pg_attrdef d on d.adrelid = a.attrelid and d.adnum = a.attnum
  where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped order by a.attnum`

// indnullsnotdistinct came with PostgreSQL 15.
const KEYS = `
  select i.indisprimary as primary, to_jsonb(i) @> '{"indnullsnotdistinct": true}' as "nullsEqual",
    array(select a.attname from unnest(i.indkey) with ordinality k(number, at)
      join pg_attribute a on a.attrelid = c.oid and a.attnum = k.number
      where k.at <= i.indnkeyatts order by k.at) as columns
  from pg_index i
  where i.indrelid = c.oid and i.indisunique and i.indisvalid and i.indpred is null and i.indexprs is null`

const POLICIES = `
  select p.polname as name, case when p.polpermissive then 'permissive' else 'restrictive' end as kind,
    case p.polcmd when 'r' then 'select' when 'a' then 'insert' when 'w' then 'update' when 'd' then 'delete'
      else 'all' end as command,
    pg_get_expr(p.polqual, c.oid) as using, pg_get_expr(p.polwithcheck, c.oid) as "withCheck"
  from pg_policy p where p.polrelid = c.oid order by not p.polpermissive, p.polname`

// The bits of tgtype: 1 row, 2 before, 4 insert, 8 delete, 16 update.
const INTERCEPTORS = `
  select 'trigger ' || quote_ident(g.tgname) as label,
    array(select command from (values (4, 'insert'), (8, 'delete'), (16, 'update')) b(bit, command)
      where g.tgtype & bit <> 0) as commands
  from pg_trigger g
  where (g.tgrelid = c.oid or g.tgrelid in (select relid from pg_partition_tree(c.oid)))
    and g.tgtype & 3 = 3 and g.tgenabled in ('O', 'A')
  union
  select 'rule ' || quote_ident(r.rulename),
    array[case r.ev_type when '2' then 'update' when '3' then 'insert' else 'delete' end]
  from pg_rewrite r where r.ev_class = c.oid and r.ev_enabled in ('O', 'A') order by 1`

const list = (query: string): string => `array(select to_json(item) from (${query}) item)`

const TABLE = `
  select c.relkind::text as kind, json_build_object(
    'oid', c.oid, 'schema', n.nspname, 'name', c.relname, 'partitioned', c.relkind = 'p',
    'columns', ${list(COLUMNS)}, 'keys', ${list(KEYS)}, 'policies', ${list(POLICIES)},
    'interceptors', ${list(INTERCEPTORS)})::text as facts
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where n.nspname = $1::text and c.relname = $2::text`

export async function readLiveTable(sandbox: Sandbox, name: RelationName): Promise<LiveTable | undefined> {
  const [row] = await sandbox.undoing(async () => {
    // The server then qualifies every name, so its text means the same to every role.
    await sandbox.execute(`select pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true)`)
    return await sandbox.rows<{ kind: string; facts: string }>(TABLE, [name.schema, name.name])
  })
  if (row && row.kind !== 'r' && row.kind !== 'p') {
    throw new RlsError(
      'RLS_UNSUPPORTED',
      `${displayRelation(name)} is not a table, so it has no policies. For a view, ask about the tables that it reads.`,
    )
  }
  return row && JSON.parse(row.facts)
}

export function primaryKey(table: LiveTable): readonly string[] | undefined {
  return table.keys.find((key) => key.primary)?.columns
}
