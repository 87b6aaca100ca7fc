import { list } from './catalog-sql.js'

// The nodes that PostgreSQL's `contain_leaked_vars` lets through, given that their functions are leakproof.
// PostgreSQL 14 prints several of them without `EXPR`, and CASEWHEN as WHEN.
const HARMLESS_NODE = `^[{](VAR|CONST|ARRAY|FIELDSELECT|BOOL|RELABELTYPE|COLLATE|CASE|(CASE)?WHEN|CASETEST|ROW|NULLTEST|BOOLEANTEST|FUNC|OP|DISTINCT|NULLIF|SCALARARRAYOP|SUBSCRIPTINGREF|MINMAX)(EXPR)?$`

// Only the node tree says which functions an expression calls. Each of the index's expressions opens at depth 1.
const LEAKY_EXPRESSIONS = `
  select number from (
    select token, count(*) filter (where token like '{%' and depth = 1) over (order by at) as number
    from (
      select found[1] as token, at, sum(case left(found[1], 1) when '{' then 1 when '}' then -1 else 0 end) over (order by at) as depth
      from regexp_matches(indexprs::text, '[{][A-Z]+|[}]|funcid [0-9]+', 'g') with ordinality tokens(found, at)) nested) numbered
  where case when token like 'funcid%' then not (select proleakproof from pg_proc where oid = substr(token, 8)::oid)
    else token <> '}' and token !~ '${HARMLESS_NODE}' end`

// A class is judged by the operators on its own type. Comparing a date with a timestamp, say, is not what it is for.
const LEAKY_OPERATORS = `
  select distinct (select oprname from pg_operator where oid = amopopr)::text collate "C"
  from (select amopopr, amoprighttype = opcintype as own, bool_or(amoprighttype = opcintype) over () as has_own
    from pg_amop where amopfamily = opcfamily and amoplefttype = opcintype and amoppurpose = 's') operators
  where (own or not has_own)
    and not (select proleakproof from pg_proc where oid = (select oprcode from pg_operator where oid = amopopr))
  order by 1`

/** The `LeakyKey`s of the relation `c`. */
export const LEAKY_KEYS: string = list(`
  select index, place, operators from (
    select indexrelid as index, place,
      indkey[place] = 0 and cardinality(array_positions((indkey::int2[])[0:place], 0::int2)) in (${LEAKY_EXPRESSIONS}) as expression,
      (select array(${LEAKY_OPERATORS}) from pg_opclass where oid = indclass[place]) as operators
    from pg_index, generate_series(0, indnkeyatts - 1) place
    where c.relrowsecurity and indrelid = c.oid and indisvalid offset 0) keys
  where expression or cardinality(operators) > 0 order by index, place`)
