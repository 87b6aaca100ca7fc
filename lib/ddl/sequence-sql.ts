import { doBlock, sqlName } from '../base/portable-sql.js'
import { quoteLiteral } from '../base/sql-text.js'
import type { RelationName } from '../policy/security-state.js'
import { oidArraySql, oidSql } from './statement-sql.js'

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

/** Only the database knows which sequences a table owns or names in a default. */
export function sequenceUsageSql(role: string, tables: readonly RelationName[], granted: boolean): string {
  const [verb, grantee] = granted ? ['grant', ` to ${sqlName(role)}`] : ['revoke', ` from ${sqlName(role)}`]
  const listed = tables.length === 1 ? tables.map(oidSql) : tables.map((table) => `\n      ${oidSql(table)}`)
  return doBlock(`begin
  execute (
    select concat('${verb} usage on sequence ' || string_agg(seqrelid::regclass::text, ', ') || ${quoteLiteral(grantee)})
    from pg_depend left join pg_attrdef a on (a.tableoid, a.oid) = (classid, objid)
    join pg_sequence on seqrelid = case classid when refclassid then objid when a.tableoid then refobjid end
    where refclassid = 'pg_class'::regclass and coalesce(adrelid, refobjid) in (${listed.join(',')}));
end`)
}

/** Tables may share a sequence, so the role keeps it for as long as it may insert into any of them. */
export function revokeUnusedSequencesSql(role: string, tables: readonly RelationName[]): string {
  const grantee = quoteLiteral(role)
  return doBlock(`declare
  tables oid[] := ${oidArraySql(tables, '  ')};
  used regclass;
begin
  for used in
    select sequence from ${TABLE_SEQUENCES} as uses
    group by sequence having bool_or(relation = any(tables)) and not bool_or(${mayInsertSql(grantee, 'relation')})
  loop
    execute format('revoke usage on sequence %s from %I', used, ${grantee});
  end loop;
end`)
}
