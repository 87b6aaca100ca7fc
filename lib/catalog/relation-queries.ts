import type { RelationParts } from './catalog.js'
import { EVERY_SEQUENCE, fromExtension, GRANT, list, roleName } from './catalog-sql.js'
import { LEAKY_KEYS } from './leaky-keys-query.js'

// Each query here is about the relation `c`, in the schema `n`. They look rows up one by one and join nothing,
// so that the work grows in step with the catalog whatever the planner believes about its size.

const columnNames = (table: string, numbers: string): string =>
  `array(select (select attname from pg_attribute where attrelid = ${table} and attnum = key.number)
         from unnest(${numbers}) with ordinality key(number, place) order by key.place)`

const commandsIn = (mask: string, insert: number, update: number, remove: number): string =>
  `array(select command from (values (${insert}, 'insert'), (${update}, 'update'), (${remove}, 'delete')) b(bit, command)
         where ${mask} & bit <> 0)`

const state = (code: string): string =>
  `case ${code} when 'D' then 'disabled' when 'R' then 'replica' else 'enabled' end as state`

const keyAction = (code: string): string =>
  `case ${code} when 'r' then 'restrict' when 'c' then 'cascade' when 'n' then 'set null'
     when 'd' then 'set default' else 'no action' end`

const viewOption = (name: string): string =>
  `coalesce((select option_value::boolean from pg_options_to_table(c.reloptions) where option_name = '${name}'), false)`

const ofView = (fields: string): string =>
  `case when relkind in ('v', 'm') then json_build_object(${fields}) end`

// Whatever has a lower OID came with PostgreSQL.
const FIRST_USER_OID = 16384

const COLUMNS = 'pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped'
const ofDefault = (value: string): string =>
  `(select ${value} from pg_attrdef d where adrelid = attrelid and adnum = attnum)`
const ofQuery = (value: string): string =>
  `(select ${value} from pg_rewrite where ev_class = c.oid and rulename = '_RETURN')`

const SEQUENCES = list(`
  ${EVERY_SEQUENCE} and s.oid = any(case when atthasdef
    then array(select refobjid from pg_depend
      where classid = 'pg_attrdef'::regclass and objid = ${ofDefault('d.oid')} and refclassid = 'pg_class'::regclass)
    else array(select objid from pg_depend
      where refclassid = 'pg_class'::regclass and refobjid = attrelid and refobjsubid = attnum and deptype = 'i') end)`)

// indnullsnotdistinct came with PostgreSQL 15, so it is looked for in the row as JSON. That is slow, and the
// definition tells where it is worth doing.
const indexes = (condition: string): string =>
  list(`
    select indexrelid as id, (select relname from pg_class where oid = indexrelid) as name,
      case when indisprimary then 'primary key' when indisexclusion then 'exclusion' when not indisunique then 'plain'
        when exists (select from pg_constraint where conrelid = indrelid and conindid = indexrelid and contype = 'u' offset 0)
        then 'unique constraint' else 'unique index' end as role,
      (select amname from pg_am where oid = (select relam from pg_class where oid = indexrelid)) as method,
      ${columnNames('indrelid', '(indkey::int2[])[0:indnkeyatts - 1]')} as columns,
      array(select case when indkey[place - 1] = 0 then pg_get_indexdef(indexrelid, place, false) end
        from generate_series(1, indnkeyatts) place order by place) as expressions,
      pg_get_expr(indpred, indrelid) as predicate, not indimmediate as deferrable,
      strpos(definition, ' NULLS NOT DISTINCT') > 0 and to_jsonb(i) @> '{"indnullsnotdistinct": true}' as "nullsEqual",
      definition
    from pg_index i, lateral (select pg_get_indexdef(indexrelid) as definition offset 0) printed
    where indrelid = c.oid and ${condition} order by name`)

const foreignKeys = (condition: string): string =>
  list(`
    select conname as name, ${columnNames('conrelid', 'conkey')} as columns, confrelid as target,
      ${columnNames('confrelid', 'confkey')} as "targetColumns", ${keyAction('confdeltype')} as "onDelete",
      ${keyAction('confupdtype')} as "onUpdate", condeferrable as deferrable, condeferred as deferred,
      convalidated as validated
    from pg_constraint where conrelid = c.oid and contype = 'f' and ${condition} order by conname`)

export const BARE_RELATION: string = `
  c.oid as id, nspname as schema, relname as name, pg_get_userbyid(relowner) as owner,
  case when relkind in ('r', 'p') then 'table' when relkind = 'f' then 'foreign table' when relkind = 'v' then 'view'
    when relkind = 'm' then 'materialized view' else 'other' end as kind,
  relrowsecurity as enabled, relforcerowsecurity as forced, ${fromExtension('pg_class', 'c.oid')},
  ${list(`select ${GRANT} from aclexplode(coalesce(relacl, acldefault('r', relowner)))`)}::jsonb || ${list(`
    select ${GRANT}, attname as column from pg_attribute, aclexplode(attacl)
    where attrelid = c.oid and attacl is not null and not attisdropped`)}::jsonb as grants,
  array(select inhparent from pg_inherits where inhrelid = c.oid order by inhseqno) as parents,
  relispartition as "isPartition", relkind = 'p' as partitioned, relpages as "estimatedPages",
  (select attname from pg_attribute where relkind = 'p' and attrelid = c.oid
    and attnum = (select partattrs[0] from pg_partitioned_table where partrelid = c.oid)) as "partitionedBy",
  ${ofView(`
    'invoker', ${viewOption('security_invoker')},
    'barrier', ${viewOption('security_barrier')},
    'checked', exists (select from pg_options_to_table(c.reloptions) where option_name = 'check_option'),
    'reads', array(select distinct refobjid from pg_depend
      where classid = 'pg_rewrite'::regclass and objid = ${ofQuery('oid')}
        and refclassid = 'pg_class'::regclass and refobjid <> c.oid order by 1)`)} as view`

export const RELATION_PARTS: Readonly<Record<keyof RelationParts, string>> = {
  // A default names no column, and without its table's oid it is printed without a lock.
  columns: list(`
    select attname as name, attnum as number, format_type(atttypid, null) as type,
      format_type(atttypid, atttypmod) as "fullType", t.*, attnotnull as "notNull", attgenerated <> '' as generated,
      case attidentity when 'a' then 'always' when 'd' then 'by default' end as identity,
      case when atthasdef and attgenerated = '' then ${ofDefault('pg_get_expr(adbin, 0)')} end as default,
      case when atthasdef or attidentity <> '' then ${SEQUENCES} else '[]' end as sequences
    from pg_attribute, lateral (
      select case when typtype = 'd' then (select b.typname from pg_type b where b.oid = t.typbasetype)
          else typname end as "baseType",
        typtype = 'd' as domain, pg_get_expr(typdefaultbin, 0) as "domainDefault",
        (select (select nspname from pg_namespace where oid = oprnamespace) from pg_operator
          where oprname = '=' and oprleft = coalesce(nullif(t.typbasetype, 0), t.oid)
            and oprnamespace <> 'pg_catalog'::regnamespace and t.oid >= ${FIRST_USER_OID}
            and (t.typbasetype = 0 or t.typbasetype >= ${FIRST_USER_OID}) limit 1) as "operatorSchema",
        nullif(attcollation, typcollation)::regcollation::text as collation
      from pg_type t where t.oid = atttypid offset 0) t
    where attrelid = c.oid and attnum > 0 and not attisdropped order by attnum`),

  generations: list(`
    select attname as column, ${ofDefault('pg_get_expr(adbin, adrelid)')} as expression
    from ${COLUMNS} and attgenerated <> ''`),

  checks: list(`
    select conname as name, null as column, pg_get_expr(conbin, conrelid) as expression
    from pg_constraint where conrelid = c.oid and contype = 'c'
    union all
    select conname, attname, pg_get_expr(conbin, 0) from pg_attribute, lateral (
      with recursive domains (id) as (
        select atttypid union all select (select typbasetype from pg_type where oid = id) from domains where id <> 0)
      select conname, conbin from pg_constraint
      where contypid = any(array(select id from domains where id <> 0)) and contype = 'c' offset 0) k
    where attrelid = c.oid and attnum > 0 and not attisdropped and atttypid >= ${FIRST_USER_OID} order by 1, 2`),

  valueTypes: list(`
    select attname as column, format_type(id, modifier) as type, "notNull", element.* from pg_attribute, lateral (
      with recursive under (id, modifier, "notNull", depth) as (
        select atttypid, atttypmod, false, 0 union all
        select typbasetype, greatest(modifier, typtypmod), "notNull" or typnotnull, depth + 1
        from under, lateral (select * from pg_type where oid = id and typtype = 'd' offset 0) t)
      select * from under order by depth desc limit 1) base, lateral (
      select e.typname as name, e.oid <> id as array,
        array(select enumlabel from pg_enum where enumtypid = e.oid order by enumsortorder) as labels,
        (select count(*) from pg_attribute f where f.attrelid = e.typrelid and f.attnum > 0 and not f.attisdropped) as fields
      from pg_type e where e.oid = (select case when typcategory = 'A' then typelem else oid end from pg_type where oid = id)
      offset 0) element
    where attrelid = c.oid and attnum > 0 and not attisdropped order by attnum`),

  partitionCheck: 'case when relispartition then pg_get_partition_constraintdef(c.oid) end',

  policies: list(`
    select polname as name, case when polpermissive then 'permissive' else 'restrictive' end as kind,
      case polcmd when 'r' then 'select' when 'a' then 'insert' when 'w' then 'update' when 'd' then 'delete'
        else 'all' end as command,
      array(select distinct ${roleName('id')} from unnest(polroles) id) as roles,
      pg_get_expr(polqual, polrelid) as using, pg_get_expr(polwithcheck, polrelid) as "withCheck"
    from pg_policy where polrelid = c.oid order by polname`),

  indexes: indexes('indisvalid'),
  invalidIndexes: indexes('not indisvalid'),
  leakyKeys: LEAKY_KEYS,
  foreignKeys: foreignKeys('conparentid = 0'),
  derivedForeignKeys: foreignKeys('conparentid <> 0'),

  // The bits of tgtype: 1 row, 2 before, 4 insert, 8 delete, 16 update, 64 instead of.
  // Before 15, a partition's copy of its parent's trigger is marked internal too.
  triggers: list(`
    select quote_ident(tgname) as name, ${commandsIn('tgtype', 4, 16, 8)} as commands, ${state('tgenabled')},
      case when tgtype & 2 <> 0 then 'before' when tgtype & 64 <> 0 then 'instead of' else 'after' end as timing,
      tgtype & 1 <> 0 as "forEachRow", tgqual is not null or tgattr::text <> '' as conditional, tgfoid as routine,
      pg_get_triggerdef(t.oid) || E'\\n' || (select prosrc from pg_proc where oid = tgfoid) as source
    from pg_trigger t where tgrelid = c.oid and not (tgisinternal and tgconstraint <> 0) order by tgname`),

  rules: list(`
    select quote_ident(rulename) as name, ${state('ev_enabled')},
      array[case ev_type when '2' then 'update' when '3' then 'insert' else 'delete' end] as commands
    from pg_rewrite where ev_class = c.oid and ev_type <> '1' order by rulename`),

  query: ofView(`
    'definition', pg_get_viewdef(c.oid),
    'updatable', relkind = 'v' and pg_relation_is_updatable(c.oid, false) <> 0`),

  // The reader turns the node tree into `origins`.
  viewWrites: ofView(`
    'commands', ${commandsIn('pg_relation_is_updatable(c.oid, true)', 8, 4, 16)},
    'columns', array(select attname from ${COLUMNS} and (relkind = 'm'
      or pg_column_is_updatable(attrelid, attnum, true) or exists (select from pg_trigger where tgrelid = c.oid))),
    'origins', ${ofQuery('ev_action::text')}`),

  pages: `pg_relation_size(c.oid) / current_setting('block_size')::int`,
}
