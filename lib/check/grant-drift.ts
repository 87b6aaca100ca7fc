import { sqlName, sqlRelation, sqlRole } from '../base/portable-sql.js'
import { displayName, displayRelation } from '../base/sql-text.js'
import type { Grant, Securable, Sequence } from '../catalog/catalog.js'
import { listPrivileges } from '../ddl/grant-steps.js'
import { grantSql, schemaUsageSql } from '../ddl/statement-sql.js'
import {
  compareRelations,
  compareText,
  type GrantState,
  type TableState,
  type ViewState,
} from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import { grantorAdvice } from './grantor-advice.js'
import type { CheckedCatalog, CheckedRelation } from './table-comparison.js'

/** A declared table or view and the relation of that name in the database. */
export interface GrantComparison {
  readonly declared: TableState | ViewState
  readonly live: CheckedRelation
}

/** These read or change no row by themselves. */
const LESSER = ['references', 'trigger', 'maintain']

function holds(acl: readonly Grant[], roles: readonly string[], privilege: string): boolean {
  return acl.some((e) => roles.includes(e.role) && e.privilege === privilege && e.column === undefined)
}

function heldBy({ grants }: CheckedRelation, role: string): Grant[] {
  const key = ({ privilege, column = '', grantor }: Grant): string => [privilege, column, grantor].join('\0')
  return grants.filter((grant) => grant.role === role).sort((a, b) => compareText(key(a), key(b)))
}

/** Those that a table's defaults draw from. An identity column's sequence needs no grant. */
function sequencesOf({ view, columns }: CheckedRelation): Sequence[] {
  return columns
    .flatMap(({ identity, sequences }) => (view || identity ? [] : sequences))
    .sort(compareRelations)
}

function columnGrants({ columns = {} }: GrantState): { privilege: string; column: string }[] {
  return Object.entries(columns).flatMap(([privilege, names]) =>
    names.map((column) => ({ privilege, column })),
  )
}

function list(
  entries: readonly Pick<Grant, 'privilege' | 'column'>[],
  spell: (column: string) => string = displayName,
): string {
  const names = entries.map((e) =>
    e.column === undefined ? e.privilege : `${e.privilege} (${spell(e.column)})`,
  )
  return [...new Set(names)].join(', ')
}

function missing({ live }: GrantComparison, { role, privileges }: GrantState): Drift[] {
  const lacking = privileges.filter((privilege) => !holds(live.grants, [role], privilege))
  if (lacking.length === 0) return []
  const held = heldBy(live, role)
  const narrowed = held.filter(({ privilege }) => lacking.some((lacked) => lacked === privilege))
  return [
    drift('grant-missing', {
      object: displayRelation(live),
      summary: `Role ${displayName(role)} lacks ${lacking.join(', ')}.`,
      declared: privileges.join(', '),
      actual: list(held) || null,
      widens:
        narrowed.length === 0 ||
        `The role has only ${list(narrowed)}, and this opens every column. To keep the limit, declare it with columns() instead.`,
      statements: [grantSql(live, role, lacking)],
    }),
  ]
}

/** The columns of a `columns()` that the role lacks. One that it has by a grant on the table is `extra`'s to mend. */
function missingColumns({ live }: GrantComparison, grant: GrantState): Drift[] {
  const held = heldBy(live, grant.role)
  const lacking = columnGrants(grant).filter(
    ({ privilege, column }) =>
      !held.some((e) => e.privilege === privilege && (e.column ?? column) === column),
  )
  if (lacking.length === 0) return []
  const absent = lacking.find(({ column }) => !live.columns.some(({ name }) => name === column))
  return [
    drift('grant-missing', {
      object: displayRelation(live),
      summary: `Role ${displayName(grant.role)} lacks ${list(lacking)}.${absent ? ` There is no column ${displayName(absent.column)}.` : ''}`,
      declared: listPrivileges(grant, displayName),
      actual: list(held) || null,
      ...(absent
        ? { advice: 'Run the pending migrations, or correct columns() in the registry.' }
        : {
            widens: true,
            statements: [`grant ${list(lacking, sqlName)} on ${sqlRelation(live)} to ${sqlRole(grant.role)}`],
          }),
    }),
  ]
}

/** What `role` holds beyond `allowed`. It is only a warning if all of that is `mild`. */
function extra({ live }: GrantComparison, allowed: GrantState, mild: readonly string[] = LESSER): Drift[] {
  const { role } = allowed
  const held = heldBy(live, role)
  const limits = columnGrants(allowed).filter(({ column }) =>
    live.columns.some(({ name }) => name === column),
  )
  const surplus = held.filter(
    ({ privilege, column }) =>
      !allowed.privileges.some((command) => command === privilege) &&
      !limits.some((limit) => limit.privilege === privilege && limit.column === column),
  )
  // An owner's privileges come with the table.
  if (surplus.length === 0 || role === live.owner) return []
  // REVOKE takes back only what the revoking role granted.
  const own = surplus.filter(({ grantor }) => grantor === live.owner)
  const others = new Set(surplus.filter((entry) => !own.includes(entry)).map((e) => displayName(e.grantor)))
  const revoke = `revoke ${list(own, sqlName)} on table ${sqlRelation(live)} from ${sqlRole(role)}`
  // A revoke on the table takes the privilege from its columns too.
  const lost = limits.filter(({ privilege }) => holds(own, [role], privilege))
  const regrant = `grant ${list(lost, sqlName)} on ${sqlRelation(live)} to ${sqlRole(role)}`
  return [
    drift('grant-extra', {
      severity: surplus.every(({ privilege }) => mild.includes(privilege)) ? 'warning' : 'error',
      object: displayRelation(live),
      summary: `${role === 'public' ? 'PUBLIC, and so every role,' : `Role ${displayName(role)}`} has ${list(surplus)}, which is not declared.`,
      declared: listPrivileges(allowed, displayName) || null,
      actual: list(held),
      advice:
        others.size > 0
          ? `Revoke what ${[...others].join(' and ')} granted on ${displayRelation(live)}, as that role.`
          : undefined,
      statements: [...(own.length > 0 ? [revoke] : []), ...(lost.length > 0 ? [regrant] : [])],
    }),
  ]
}

function relationDrift(comparison: GrantComparison): Drift[] {
  const { declared } = comparison
  const { grants } = declared
  const shared = 'enabled' in declared && !declared.enabled
  if (grants.length === 0) return []
  const everyone = grants
    .map(({ privileges }) => privileges)
    .reduce((common, privileges) => common.filter((privilege) => privileges.includes(privilege)))
  return [
    ...grants.flatMap((grant) => [
      ...extra(comparison, grant),
      ...missing(comparison, grant),
      ...missingColumns(comparison, grant),
    ]),
    // The policies still bind PUBLIC, but any login can set a context and so pose as a tenant.
    ...extra(comparison, { role: 'public', privileges: shared ? everyone : [] }, [...LESSER, ...everyone]),
  ]
}

/** Tables share schemas and sequences, so each of these is reported once. */
function usageDrift(comparisons: readonly GrantComparison[], catalog: CheckedCatalog): Drift[] {
  const schemas = new Map(catalog.schemas.map((schema) => [schema.name, schema]))
  const found = new Map<string, Drift>()
  const need = (
    kind: string,
    object: string,
    live: Securable | undefined,
    role: string,
    fix: string,
  ): void => {
    if (holds(live?.grants ?? [], [role, 'public'], 'usage')) return
    found.set(
      fix,
      drift('grant-missing', {
        object,
        summary: `Role ${displayName(role)} lacks usage on this ${kind}.`,
        declared: 'usage',
        actual: null,
        widens: true,
        advice: live && grantorAdvice(catalog, live),
        statements: [fix],
      }),
    )
  }
  for (const { declared, live } of comparisons) {
    for (const { role, privileges, columns } of declared.grants) {
      const { schema } = live
      need('schema', displayName(schema), schemas.get(schema), role, schemaUsageSql(schema, role, true))
      for (const sequence of privileges.includes('insert') || columns?.insert ? sequencesOf(live) : []) {
        const fix = `grant usage on sequence ${sqlRelation(sequence)} to ${sqlRole(role)}`
        need('sequence', displayRelation(sequence), sequence, role, fix)
      }
    }
  }
  return [...found.values()]
}

export function grantDrift(comparisons: readonly GrantComparison[], catalog: CheckedCatalog): Drift[] {
  return [...comparisons.flatMap(relationDrift), ...usageDrift(comparisons, catalog)]
}
