import { doBlock, sqlName, sqlRelation } from '../base/portable-sql.js'
import { quoteLiteral, quoteRelation } from '../base/sql-text.js'
import type { ParentKey, RelationName, SecurityState } from '../policy/security-state.js'

export function addParentKeySql(table: RelationName, { column, parent, key }: ParentKey): string {
  return `alter table ${sqlRelation(table)} add foreign key (${sqlName(column)}) references ${sqlRelation(parent)} (${sqlName(key)})`
}

function parentRows({ tables }: SecurityState): string[] {
  return tables.flatMap((table) =>
    (table.parents ?? []).map(
      ({ column, parent, key }) =>
        `(${[quoteRelation(table), column, quoteRelation(parent), key].map(quoteLiteral).join(', ')})`,
    ),
  )
}

/**
 * Without a foreign key, a tenant could make a parent with the key of another tenant's rows, and take them.
 * A key that is not valid leaves old rows unchecked, and `set default` hands rows to another parent.
 */
export function parentKeySection(
  before: SecurityState,
  after: SecurityState,
): { title: string; statements: string[] } {
  const known = new Set(parentRows(before))
  const rows = parentRows(after).filter((row) => !known.has(row))
  const guard = doBlock(`declare
  missing text;
begin
  select string_agg(format('%s (%I) to %s (%I)', child::regclass, child_key, parent::regclass, parent_key), ', ') into missing
  from (values
    ${rows.join(',\n    ')}
  ) as wanted (child, child_key, parent, parent_key)
  where not exists (
    select from pg_constraint
    join pg_attribute c on c.attrelid = conrelid and conkey = array[c.attnum] and c.attname = child_key
    join pg_attribute p on p.attrelid = confrelid and confkey = array[p.attnum] and p.attname = parent_key
    where conrelid = child::regclass and confrelid = parent::regclass and convalidated and 'd' not in (confdeltype, confupdtype));
  if missing is not null then
    raise exception 'RLS_MIGRATION_INVALID: isolateThrough needs a foreign key from %, or one tenant could adopt the rows of another. Add it in a table migration that sorts before this one: on that column alone, valid, and without SET DEFAULT.', missing;
  end if;
end`)
  return {
    title: 'Stop if isolateThrough has no foreign key to rely on.',
    statements: rows.length > 0 ? [guard] : [],
  }
}
