import { doBlock } from '../base/portable-sql.js'
import { isEveryRowPolicy } from '../policy/every-row-policies.js'
import { compareText, type SecurityState, type TableState } from '../policy/security-state.js'
import { oidArraySql, textArraySql } from './statement-sql.js'

const sorted = (names: readonly string[]): string[] => [...new Set(names)].sort(compareText)

/**
 * Beside a bypass by policies or `readers`, the registry's policies name their roles. A hand-written
 * permissive policy for another role would then be outside the boundary, and a hand-written restrictive one
 * for every role would empty a backup.
 */
export function refuseStrayRolesSql({ tables: all }: SecurityState, tables: readonly TableState[]): string {
  const policies = all.flatMap((table) => table.policies)
  const roles = (everyRow: boolean): string[] =>
    sorted(policies.filter((policy) => isEveryRowPolicy(policy) === everyRow).flatMap(({ roles }) => roles))
  return doBlock(`declare
  tables oid[] := ${oidArraySql(tables, '  ')};
  bound text[] := ${textArraySql(roles(false))};
  unbound text[] := ${textArraySql(roles(true))};
  declared text[] := ${textArraySql(sorted(tables.flatMap((table) => table.policies.map(({ name }) => name))))};
  stray text;
begin
  select string_agg(distinct format('%I on %s', polname, polrelid::regclass), ', ') into stray
  from pg_policy p, unnest(polroles) as named
  where polrelid = any(tables) and (polname <> all(declared) or named = 0) and case
    when not polpermissive then named = 0 or pg_get_userbyid(named) = any(unbound)
    else pg_get_userbyid(named) <> all(bound || unbound)
      and exists (select from pg_policy where polrelid = p.polrelid and not polpermissive) end;
  if stray is not null then
    raise exception 'RLS_MIGRATION_INVALID: With \`readers\` or a bypass by policies, a hand-written policy would let its roles past the restrictive ones, or hide rows from a backup: %. Drop it first, and declare it in the registry.', stray;
  end if;
end`)
}
