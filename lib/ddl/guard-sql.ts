import { doBlock } from '../base/portable-sql.js'
import { displayRelation, quoteLiteral } from '../base/sql-text.js'
import type { RelationName, TableState } from '../policy/security-state.js'
import { isOpeningPolicy } from '../policy/tenant-boundary.js'
import { oidArraySql, oidSql, textArraySql } from './statement-sql.js'

const COMMAND_LETTERS = { all: '*', select: 'r', insert: 'a', update: 'w', delete: 'd' }

export function requireInvokerViewsSql(view: RelationName): string {
  return doBlock(`begin
  if current_setting('server_version_num')::int < 150000 then
    raise exception 'RLS_UNSUPPORTED: The view % cannot obey policies before PostgreSQL 15, and this is %. Upgrade, or drop rls.view() and query its tables.',
      ${quoteLiteral(displayRelation(view))}, current_setting('server_version');
  end if;
end`)
}

/** Permissive policies are joined by OR, so beside `using (true)` any other one stops limiting. */
export function refuseOverriddenSql(tables: readonly TableState[]): string {
  const rows = tables.map((table) => {
    const commands = table.policies.filter(isOpeningPolicy).map(({ command }) => COMMAND_LETTERS[command])
    const declared = table.policies.map(({ name }) => name)
    return `    (${oidSql(table)}, '${commands.join('')}', ${textArraySql(declared)})`
  })
  return doBlock(`declare
  overridden text;
begin
  select string_agg(format('%I on %s', polname, relation), ', ' order by relation::text, polname) into overridden
  from (values
${rows.join(',\n')}
  ) as opened (relation, commands, declared)
  join pg_policy on polrelid = relation
  where polpermissive and polname <> all(declared)
    and (commands = '*' or polcmd = '*' or strpos(commands, polcmd::text) > 0);
  if overridden is not null then
    raise exception 'RLS_MIGRATION_INVALID: isolateBy would open to the whole tenant what a hand-written permissive policy limits: %. Narrow its \`allow\` (such as { allow: ''none'' }) and generate this migration again, or drop that policy first.', overridden;
  end if;
end`)
}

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
