import { doBlock } from '../base/portable-sql.js'
import { quoteLiteral } from '../base/sql-text.js'
import type { RelationName } from '../policy/security-state.js'
import { oidArraySql } from './statement-sql.js'

/** Rows of `(relation, sequence)`: the sequences that each table owns or names in a default. */
export const TABLE_SEQUENCES: string = `(
      select d.refobjid as relation, s.oid as sequence
      from pg_class s join pg_depend d on d.classid = s.tableoid and d.objid = s.oid and d.refclassid = s.tableoid
      where s.relkind = 'S'
      union
      select a.adrelid, s.oid
      from pg_class s join pg_depend d on d.refclassid = s.tableoid and d.refobjid = s.oid
      join pg_attrdef a on d.classid = a.tableoid and d.objid = a.oid
      where s.relkind = 'S'
    )`

/** Whether `role` has a direct grant of insert on `relation` or on a column of it. Both arguments are SQL expressions. */
export function mayInsertSql(role: string, relation: string): string {
  return `exists (
      select from pg_class t join pg_attribute on attrelid = t.oid, aclexplode(nullif(t.relacl || attacl, '{}')) acl
      where t.oid = ${relation} and pg_get_userbyid(acl.grantee) = ${role} and acl.privilege_type = 'INSERT')`
}

/**
 * Only the database knows a table's sequences. Tables may share one, so a role keeps it for as long as it
 * may insert into any of them.
 */
export function sequenceUsageSql(role: string, tables: readonly RelationName[], granted: boolean): string {
  const grantee = quoteLiteral(role)
  const unused = granted ? '' : ` and not bool_or(${mayInsertSql(grantee, 'relation')})`
  const statement = granted ? 'grant usage on sequence %s to %I' : 'revoke usage on sequence %s from %I'
  return doBlock(`declare
  tables oid[] := ${oidArraySql(tables, '  ')};
  used regclass;
begin
  for used in
    select sequence from ${TABLE_SEQUENCES} as uses
    group by sequence having bool_or(relation = any(tables))${unused}
  loop
    execute format('${statement}', used, ${grantee});
  end loop;
end`)
}
