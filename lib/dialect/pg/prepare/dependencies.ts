/** What the catalog says of all that the statement just parsed depends on. */
export interface Dependencies {
  readonly tables: readonly {
    readonly oid: string
    /** Quoted, with its schema. */
    readonly sql: string
    readonly schema: string
    readonly name: string
    /**
     * It is no view or partition, and has no rules or children. Nor has it a column of a domain or a composite
     * type, which can be altered without PostgreSQL analysing the table's statements again.
     */
    readonly plain: boolean
    readonly bytes: number
    /** The key columns, as EXPLAIN spells them, of each unique index on plain columns. */
    readonly keys: Readonly<Record<string, readonly string[]>>
  }[]
  /** SQL that is true while the same policies apply to the role and the same tables have these names. */
  readonly conditions: string
  /** A function in SQL or a procedural language that the statement, a policy or a default calls. */
  readonly function: { readonly name: string; readonly immutable: boolean } | null
  /** Whether it names a type or a function that could be replaced by another of that name. */
  readonly replaceable: boolean
}

/**
 * Parsing a statement locks every relation that it reads, through views and policies too. So the session's
 * locks list them, also for raw SQL. Objects from oid 16384 on are those that initdb did not make. The
 * parameter is the statement's `StatementWords`, as JSON.
 */
export const DEPENDENCIES = `
  with words as (
    select * from pg_catalog.json_to_record($1::json) as w(functions text[], types text[], symbols text)
  ), tables as (
    select c.*, n.nspname from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
    where c.relkind not in ('i', 'I') and c.oid = any (array(
      select relation from pg_catalog.pg_locks where pid = pg_catalog.pg_backend_pid() and relation >= 16384
    ))
  ), policies as (
    select oid, polroles from pg_catalog.pg_policy where polrelid in (select oid from tables)
  ), used as (
    select d.refclassid, d.refobjid from pg_catalog.pg_depend d join (
      select 'pg_catalog.pg_policy'::pg_catalog.regclass as class, oid from policies
      union all
      select 'pg_catalog.pg_attrdef'::pg_catalog.regclass, oid from pg_catalog.pg_attrdef
      where adrelid in (select oid from tables)
    ) part on d.classid = part.class and d.objid = part.oid
  ), named as (
    select p.oid from pg_catalog.pg_proc p, words where p.oid >= 16384 and p.proname = any (functions::name[])
  ), called as (
    select refobjid as oid from used where refclassid = 'pg_catalog.pg_proc'::pg_catalog.regclass
    union all select oid from named
    union all
    select o.oprcode from pg_catalog.pg_operator o, words where o.oid >= 16384 and (
      pg_catalog.strpos(symbols, o.oprname) > 0 or o.oprname in ('=', '<=', '>=', '~~')
      or (o.tableoid, o.oid) in (select * from used)
    )
    union all select castfunc from pg_catalog.pg_cast where oid >= 16384
  ), conditions as (
    select pg_catalog.format(
      'pg_catalog.row_security_active(%1$s::pg_catalog.oid) = %2$L and pg_catalog.pg_table_is_visible(%1$s) = %3$L',
      oid, pg_catalog.row_security_active(oid), pg_catalog.pg_table_is_visible(oid)) as condition
    from tables
    union
    select pg_catalog.format('pg_catalog.pg_has_role(%s::pg_catalog.oid, ''usage'') = %L',
      role, pg_catalog.pg_has_role(role, 'usage'))
    from policies, pg_catalog.unnest(polroles) as role where role <> 0
  )
  select pg_catalog.json_build_object(
    'tables', (
      select coalesce(pg_catalog.json_agg(pg_catalog.json_build_object(
        'oid', t.oid::text, 'sql', pg_catalog.format('%I.%I', nspname, relname), 'schema', nspname, 'name', relname,
        'plain', relkind = 'r' and not (relhasrules or relhassubclass or relispartition) and not exists (
          select from pg_catalog.pg_attribute a join pg_catalog.pg_type y on y.oid = a.atttypid
          left join pg_catalog.pg_type element on element.oid = y.typelem
          where a.attrelid = t.oid and coalesce(element.typtype, y.typtype) in ('d', 'c')
        ),
        'bytes', pg_catalog.pg_relation_size(t.oid),
        'keys', (
          select coalesce(pg_catalog.json_object_agg(c.relname, array(
            select pg_catalog.quote_ident(attname) from pg_catalog.pg_attribute
            where attrelid = t.oid and attnum = any (i.indkey[0:i.indnkeyatts - 1])
          )), '{}')
          from pg_catalog.pg_index i join pg_catalog.pg_class c on c.oid = i.indexrelid
          where i.indrelid = t.oid and i.indisunique and i.indexprs is null
        )
      ) order by t.oid), '[]') from tables t
    ),
    'conditions', (select coalesce(pg_catalog.string_agg(condition, ' and ' order by condition), 'true') from conditions),
    'function', (
      select pg_catalog.json_build_object('name', proname, 'immutable', provolatile = 'i')
      from pg_catalog.pg_proc p join pg_catalog.pg_language l on l.oid = p.prolang
      where p.oid = any (array(select oid from called)) and p.oid >= 16384 and l.lanname not in ('c', 'internal')
        and not exists (
          select from pg_catalog.pg_depend where classid = p.tableoid and objid = p.oid and deptype = 'e'
            and p.oid not in (select refobjid from used)
        )
      order by provolatile limit 1
    ),
    'replaceable', exists (select from named) or exists (
      select from pg_catalog.pg_type, words where oid >= 16384 and typname = any (types::name[])
        and typrelid not in (select oid from tables)
    )
  )`
