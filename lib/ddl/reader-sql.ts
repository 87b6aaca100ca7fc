import { doBlock } from '../base/portable-sql.js'
import { quoteLiteral } from '../base/sql-text.js'
import type { SecurityState } from '../policy/security-state.js'
import { textArraySql } from './statement-sql.js'

/** Each reader with each schema that it reads. */
export function readerSchemas({ readers }: SecurityState): { schema: string; role: string }[] {
  return readers?.roles.flatMap((role) => readers.schemas.map((schema) => ({ schema, role }))) ?? []
}

/** The Migrator's two tables may have any name and schema, so they are known by their columns. */
export const MIGRATOR_COLUMNS: readonly string[] = [
  'name character varying, timestamp character varying',
  'id character varying, is_locked integer',
]

const READ_RELATIONS = `select c.oid::regclass as relation, nspname, nspowner
    from pg_class c join pg_namespace n on n.oid = relnamespace
    where relkind in ('r', 'p', 'v', 'm', 'f', 'S') and pg_has_role(relowner, 'usage')
      and (nspname = any(schemas) or relkind = 'r' and array(
        select attname || ' ' || atttypid::regtype from pg_attribute where attrelid = c.oid and attnum > 0 order by attnum
      ) in (${MIGRATOR_COLUMNS.map((columns) => `'{${columns}}'`).join(', ')}))`

function readerBlock(role: string, schemas: readonly string[], body: string): string {
  return doBlock(`declare
  reader text := ${quoteLiteral(role)};
  schemas text[] := ${textArraySql(schemas)};
  item record;
begin
  for item in
    ${READ_RELATIONS}
  loop
${body}
  end loop;
end`)
}

/** `grant … on all tables` would fail at the first table that belongs to somebody else, such as an extension's. */
export function grantReaderSql(role: string, schemas: readonly string[]): string {
  return readerBlock(
    role,
    schemas,
    `    execute format('grant select on %s to %I', item.relation, reader);
    if not has_schema_privilege(reader, item.nspname, 'usage') then
      execute format('grant usage on schema %I to %I', item.nspname, reader);
    end if;
  end loop;
  for item in select * from unnest(schemas) as nspname, unnest(array['tables', 'sequences']) as kind loop
    execute format('alter default privileges in schema %I grant select on %s to %I', item.nspname, item.kind, reader);`,
  )
}

/** It takes the Migrator's tables too, so a reader that stays needs `grantReaderSql` after it. */
export function revokeReaderSql(role: string, schemas: readonly string[]): string {
  return readerBlock(
    role,
    schemas,
    `    execute format('revoke select on %s from %I', item.relation, reader);
    if pg_has_role(item.nspowner, 'usage') then
      execute format('revoke usage on schema %I from %I', item.nspname, reader);
    end if;
  end loop;
  for item in
    select defaclrole::regrole as creator, nspname, case defaclobjtype when 'r' then 'tables' else 'sequences' end as kind
    from pg_default_acl join pg_namespace n on n.oid = defaclnamespace
    where nspname = any(schemas) and defaclobjtype in ('r', 'S') and pg_has_role(defaclrole, 'usage')
  loop
    execute format('alter default privileges for role %s in schema %I revoke select on %s from %I',
      item.creator, item.nspname, item.kind, reader);`,
  )
}
