import { doBlock } from '../base/portable-sql.js'
import type { RelationName } from '../policy/security-state.js'
import { oidArraySql } from './statement-sql.js'

/** Only the policies of the table that a query names apply, and a view reads as its owner. */
export function refuseExposureSql(shared: readonly RelationName[]): string {
  return doBlock(`declare
  unprotected oid[] := ${oidArraySql(shared, '  ')};
  exposed text;
begin
  with recursive reads (shared, relation) as (
    select listed, listed from unnest(unprotected) as listed
    union
    select shared, source from reads, lateral (
      select d.refobjid from pg_rewrite r join pg_depend d on d.classid = r.tableoid and d.objid = r.oid
      where r.ev_class = relation and r.ev_type = '1' and d.refclassid = 'pg_class'::regclass
      union all
      select inhrelid from pg_inherits where inhparent = relation
    ) as sources (source)
  ), shows (shared, relation) as (
    select * from reads
    union
    select shared, inhparent from shows join pg_inherits on inhrelid = relation
  )
  select string_agg(format('%s shows rows of %s', shared::regclass, relation::regclass), ', ' order by shared, relation) into exposed
  from shows join pg_class c on c.oid = relation where c.relrowsecurity;
  if exposed is not null then
    raise exception 'RLS_MIGRATION_INVALID: unprotected() would go around the policies of a protected table: %. Declare a view with rls.view(), and reach a partition through its parent or protect it too. Then generate this migration again.', exposed;
  end if;
end`)
}
