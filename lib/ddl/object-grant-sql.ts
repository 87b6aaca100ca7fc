import { doBlock, sqlName, sqlRelation } from '../base/portable-sql.js'
import { displayName, displayRelation, quoteLiteral, type RelationName } from '../base/sql-text.js'
import type { SecurityState } from '../policy/security-state.js'
import { mayInsertSql, TABLE_SEQUENCES } from './sequence-sql.js'
import { oidSql } from './statement-sql.js'

/** One role's right to a sequence or a function of `rls.grant()`. */
export interface ObjectUse extends RelationName {
  readonly role: string
  /** A function's argument types. Null for a sequence. */
  readonly signature: string | null
}

export function objectUses({ grants }: SecurityState): ObjectUse[] {
  const sequences = grants?.sequences.map((sequence) => ({ ...sequence, signature: null })) ?? []
  return [...sequences, ...(grants?.functions ?? [])].flatMap(({ schema, name, signature, roles }) =>
    roles.map((role) => ({ schema, name, signature, role })),
  )
}

/** The schemas that `rls.grant()` names, and those that hold what it names. */
export function grantedSchemas(state: SecurityState): { schema: string; role: string; named?: true }[] {
  const named =
    state.grants?.schemas.flatMap(({ name, roles }) =>
      roles.map((role) => ({ schema: name, role, named: true as const })),
    ) ?? []
  const holding = objectUses(state).map(({ schema, role }) => ({ schema, role }))
  return [...holding, ...named].filter(({ schema }) => schema !== 'pg_catalog')
}

export function displayUse(use: ObjectUse): string {
  return displayRelation(use) + (use.signature === null ? '' : `(${use.signature})`)
}

export function privilegeOf({ signature }: ObjectUse): 'usage' | 'execute' {
  return signature === null ? 'usage' : 'execute'
}

export function describeUse(use: ObjectUse, granted: boolean): string {
  const [privilege, role] = [privilegeOf(use), displayName(use.role)]
  return granted ? `grant ${privilege} to ${role}` : `revoke ${privilege} from ${role}`
}

function target(use: ObjectUse): string {
  const name = sqlRelation(use)
  return use.signature === null ? `usage on sequence ${name}` : `execute on routine ${name}(${use.signature})`
}

export function grantObjectSql(use: ObjectUse): string {
  return `grant ${target(use)} to ${sqlName(use.role)}`
}

/** The object may be gone. A sequence stays granted while a table that the role inserts into draws from it. */
export function revokeObjectSql(use: ObjectUse): string {
  const revoke = `revoke ${target(use)} from ${sqlName(use.role)}`
  if (use.signature !== null) {
    return doBlock(`begin
  ${revoke};
exception when undefined_function or undefined_object or invalid_schema_name then null;
end`)
  }
  return doBlock(`begin
  if ${oidSql(use)} is not null and not exists (
    select from ${TABLE_SEQUENCES} as uses
    where sequence = ${oidSql(use)} and ${mayInsertSql(quoteLiteral(use.role), 'relation')}
  ) then
    ${revoke};
  end if;
end`)
}
