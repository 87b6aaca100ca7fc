import { doBlock } from '../base/portable-sql.js'
import type { RelationName, TableState } from '../policy/security-state.js'
import { oidArraySql, oidSql, textArraySql } from './statement-sql.js'

/**
 * The registry sees a renamed table as one removed and one added, while the table keeps its old policies.
 * A rename is recognised when the old table is gone and an added table has every one of its policies.
 */
export function dropCarriedPoliciesSql(
  left: readonly TableState[],
  entered: readonly RelationName[],
): string {
  const rows = left.map(
    (table) => `      (${oidSql(table)}, ${textArraySql(table.policies.map((p) => p.name))})`,
  )
  return doBlock(`declare
  entered oid[] := ${oidArraySql(entered, '  ')};
  carried record;
begin
  for carried in
    select distinct unnest(policies) as name, polrelid::regclass as relation
    from (values
${rows.join(',\n')}
    ) as gone (relation, policies)
    join (select polrelid, array_agg(polname::text) as present from pg_policy where polrelid = any(entered) group by 1) as tables
      on gone.relation is null and policies <@ present
  loop
    execute format('drop policy %I on %s', carried.name, carried.relation);
  end loop;
end`)
}
