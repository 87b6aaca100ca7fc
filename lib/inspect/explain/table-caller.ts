import type { Command } from '../../policy/security-state.js'
import type { Caller } from '../../sandbox/caller.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import type { LiveTable } from './live-table.js'

/** What the server says of one role and one table. */
export interface TableRights {
  readonly role: string
  /** Why no policy binds the role, if none does. */
  readonly exemption: 'disabled' | 'superuser' | 'bypassrls' | 'owner' | null
  /** The names of the policies that are for this role, or for one whose rights it inherits. */
  readonly policies: readonly string[]
  /** For each command the columns that it is granted on. Delete has all or none. */
  readonly granted: Readonly<Record<Command, readonly string[]>>
  /** The schemas that it has no USAGE on. */
  readonly closedSchemas: readonly string[]
}

/** A caller at a table. The sandbox has become that caller. */
export interface TableCaller {
  readonly sandbox: Sandbox
  readonly caller: Caller
  readonly table: LiveTable
  readonly rights: TableRights
}

const columnsWhere = (condition: string): string =>
  `array(select a.attname from pg_catalog.pg_attribute a
    where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped and ${condition} order by a.attnum)`
const columnsFor = (command: Command): string =>
  columnsWhere(`has_column_privilege(c.oid, a.attnum, '${command}')`)

const STANDING = `
  select json_build_object(
    'role', r.rolname,
    'exemption', case when row_security_active(c.oid) then null when not c.relrowsecurity then 'disabled'
      when r.rolsuper then 'superuser' when r.rolbypassrls then 'bypassrls' else 'owner' end,
    'policies', array(select p.polname from pg_catalog.pg_policy p where p.polrelid = c.oid
      and exists (select from unnest(p.polroles) member where member = 0 or pg_has_role(member, 'usage'))),
    'granted', json_build_object('select', ${columnsFor('select')}, 'insert', ${columnsFor('insert')},
      'update', ${columnsFor('update')}, 'delete', ${columnsWhere(`has_table_privilege(c.oid, 'delete')`)}),
    'closedSchemas', array(select n.nspname from pg_catalog.pg_namespace n
      where not has_schema_privilege(n.oid, 'usage'))
  )::text as rights
  from pg_catalog.pg_class c, pg_catalog.pg_roles r where c.oid = $1::text::oid and r.rolname = current_user`

export async function becomeCaller(sandbox: Sandbox, caller: Caller, table: LiveTable): Promise<TableCaller> {
  await sandbox.become(caller)
  const [row] = await sandbox.rows<{ rights: string }>(STANDING, [table.oid])
  return { sandbox, caller, table, rights: JSON.parse(row?.rights ?? 'null') }
}
