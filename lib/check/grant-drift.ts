import { sqlName, sqlRelation, sqlRole } from '../base/portable-sql.js'
import { displayName, displayRelation } from '../base/sql-text.js'
import type { Grant, Securable, Sequence } from '../catalog/catalog.js'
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

function list(entries: readonly Grant[], spell: (column: string) => string = displayName): string {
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

/** What `role` holds beyond `allowed`. It is only a warning if all of that is `mild`. */
function extra(
  { live }: GrantComparison,
  role: string,
  allowed: readonly string[],
  mild: readonly string[] = LESSER,
): Drift[] {
  const held = heldBy(live, role)
  const surplus = held.filter(({ privilege }) => !allowed.includes(privilege))
  // An owner's privileges come with the table.
  if (surplus.length === 0 || role === live.owner) return []
  // REVOKE takes back only what the revoking role granted.
  const own = surplus.filter(({ grantor }) => grantor === live.owner)
  const others = new Set(surplus.filter((entry) => !own.includes(entry)).map((e) => displayName(e.grantor)))
  const revoke = `revoke ${list(own, sqlName)} on table ${sqlRelation(live)} from ${sqlRole(role)}`
  return [
    drift('grant-extra', {
      severity: surplus.every(({ privilege }) => mild.includes(privilege)) ? 'warning' : 'error',
      object: displayRelation(live),
      summary: `${role === 'public' ? 'PUBLIC, and so every role,' : `Role ${displayName(role)}`} has ${list(surplus)}, which is not declared.`,
      declared: allowed.join(', ') || null,
      actual: list(held),
      advice:
        others.size > 0
          ? `Revoke what ${[...others].join(' and ')} granted on ${displayRelation(live)}, as that role.`
          : undefined,
      statements: own.length > 0 ? [revoke] : [],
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
      ...extra(comparison, grant.role, grant.privileges),
      ...missing(comparison, grant),
    ]),
    // The policies still bind PUBLIC, but any login can set a context and so pose as a tenant.
    ...extra(comparison, 'public', shared ? everyone : [], [...LESSER, ...everyone]),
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
    for (const { role, privileges } of declared.grants) {
      const { schema } = live
      need('schema', displayName(schema), schemas.get(schema), role, schemaUsageSql(schema, role, true))
      for (const sequence of privileges.includes('insert') ? sequencesOf(live) : []) {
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
