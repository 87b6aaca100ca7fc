import { RlsError } from '../base/rls-error.js'
import { displayRelation } from '../base/sql-text.js'
import { BYPASS_SETTING } from '../context/context-field.js'
import type { RelationName } from '../policy/security-state.js'
import { bypassCaller, type Caller, LOGIN } from './caller.js'
import type { Sandbox } from './sandbox.js'

// The setting opens a table only through its policies, and a hand-written restrictive one ignores it.
const READS_EVERYTHING = `
  select has_schema_privilege(c.relnamespace, 'usage') and has_table_privilege(c.oid, 'select') and (
    not row_security_active(c.oid) or current_setting('${BYPASS_SETTING}', true) = 'true' and (
      select bool_or(p.polpermissive and opens) and bool_and(p.polpermissive or opens)
      from pg_catalog.pg_policy p,
        lateral (select strpos(pg_get_expr(p.polqual, p.polrelid), '''${BYPASS_SETTING}''') > 0 as opens) o
      where p.polrelid = c.oid and p.polcmd in ('r', '*') and p.polqual is not null
        and exists (select from unnest(p.polroles) r where r = 0 or pg_has_role(r, 'usage'))
    )
  ) as everything
  from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
  where n.nspname = $1 and c.relname = $2`

/**
 * A caller who reads every row and column of a table: the login, or else the registry's bypass. An owner
 * could also lift FORCE for a moment, but that takes a lock which stops all traffic.
 */
export async function fullReader(sandbox: Sandbox, table: RelationName): Promise<Caller | undefined> {
  for (const caller of [LOGIN, bypassCaller(sandbox.rls)]) {
    if (caller === undefined) continue
    try {
      const [row] = await sandbox.undoing(async () => {
        await sandbox.become(caller)
        return await sandbox.rows<{ everything: boolean | null }>(READS_EVERYTHING, [
          table.schema,
          table.name,
        ])
      })
      if (row?.everything) return caller
    } catch (error) {
      if (!(error instanceof RlsError && error.code === 'RLS_PRIVILEGE_MISSING')) throw error
    }
  }
  return undefined
}

/** What to tell the user when `fullReader` finds nobody. */
export function fullReaderAdvice(table: RelationName): string {
  return `To read every row of ${displayRelation(table)}, connect as a superuser or as a BYPASSRLS role that may select from it, or give createRls() a \`bypass\` that covers the table and that the login may use.`
}
