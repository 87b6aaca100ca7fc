import type { Kysely } from 'kysely'
import { printable } from '../../../base/portable-sql.js'
import { RlsError } from '../../../base/rls-error.js'
import { BOUNDARY_PREFIX } from '../../../policy/tenant-boundary.js'
import { runSql } from '../run-sql.js'
import type { Facts } from '../undo/read-facts.js'

/**
 * Boundaries that are one comparison, on a column that has a B-tree index, with an operator that no index on
 * the column or on an expression of it knows. With `alsoVisible`, the policy for
 * delete is that comparison. Only the stored tree says which operator PostgreSQL chose.
 */
const UNINDEXED = `
  select (pg_identify_object('pg_class'::regclass, p.polrelid, 0)).identity as relation, quote_ident(a.attname) as name,
    format_type(a.atttypid, a.atttypmod) as type, o.oprleft::regtype::text as compared
  from pg_policy p
  join pg_operator o on o.oid = substring(p.polqual::text from '^[{]OPEXPR :opno ([0-9]+)')::oid
  join pg_attribute a on a.attrelid = p.polrelid and p.polname in ($2 || a.attname, $2 || a.attname || '_delete')
  cross join lateral (
    select bool_or(k.attnum = a.attnum and am.amname = 'btree') as indexed,
      bool_or(exists (select from pg_amop where amopfamily = c.opcfamily and amopopr = o.oid)) as usable
    from pg_index i, unnest(i.indkey::int2[], i.indclass::oid[]) as k (attnum, class)
    join pg_opclass c on c.oid = k.class join pg_am am on am.oid = c.opcmethod
    where i.indrelid = p.polrelid and (k.attnum = a.attnum or k.attnum = 0 and exists (
      select from pg_depend d
      where (d.classid, d.objid, d.refobjid, d.refobjsubid) = ('pg_class'::regclass, i.indexrelid, a.attrelid, a.attnum)))
  ) as indexes
  where p.oid = any(string_to_array($1, ',')::oid[]) and indexed and not usable
  order by 1, 2`

/**
 * A `text` field makes PostgreSQL cast a `citext` or `char(8)` column, and then every query reads the whole
 * table. Only a new boundary is judged: one that a database already runs with must not stop a deploy.
 */
export async function refuseLostIndexes(
  trx: Kysely<unknown>,
  migration: string,
  before: Facts,
  after: Facts,
): Promise<void> {
  const added = [...after.relations].flatMap(([key, { policies }]) =>
    policies.filter(
      ({ name }) =>
        name.startsWith(BOUNDARY_PREFIX) && !before.relations.get(key)?.policies.some((p) => p.name === name),
    ),
  )
  if (added.length === 0) return
  const lost = await runSql<Record<'relation' | 'name' | 'type' | 'compared', string>>(trx, UNINDEXED, [
    added.map(({ id }) => id).join(','),
    BOUNDARY_PREFIX,
  ])
  if (lost.length === 0) return
  const columns = lost.map(
    ({ relation, name, type, compared }) => `${relation}.${name} (${type}) as ${compared}`,
  )
  const fixes = lost.map(
    ({ relation, name, compared }) => `create index on ${relation} ((${name}::${compared}));`,
  )
  throw new RlsError(
    'RLS_MIGRATION_INVALID',
    `Migration ${migration} stopped. isolateBy would compare ${printable(columns.join(', '))}, which the column's indexes cannot serve, so every query would read the whole table. Give the context field and the column one type, or run this in a table migration that sorts before this one:\n${fixes.join('\n')}`,
  )
}
