import { displayName } from '../base/sql-text.js'
import type { Securable } from '../catalog/catalog.js'
import {
  displayUse,
  grantedSchemas,
  grantObjectSql,
  type ObjectUse,
  objectUses,
  privilegeOf,
} from '../ddl/object-grant-sql.js'
import { schemaUsageSql } from '../ddl/statement-sql.js'
import { sameArguments } from '../policy/routine-signature.js'
import type { SecurityState } from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import { grantorAdvice } from './grantor-advice.js'
import type { CheckedCatalog } from './table-comparison.js'

/** One privilege that `rls.grant()` gives one role. */
interface Wanted {
  readonly kind: 'schema' | 'sequence' | 'function'
  readonly object: string
  readonly live: Securable | undefined
  readonly role: string
  readonly privilege: string
  readonly statement: string
}

function find({ schema, name, signature }: ObjectUse, catalog: CheckedCatalog): Securable | undefined {
  if (signature === null)
    return catalog.sequences.find((live) => live.schema === schema && live.name === name)
  return catalog.routines.find(
    (live) => live.schema === schema && live.name === name && sameArguments(signature, live.signature),
  )
}

function judge({ kind, object, live, role, privilege, statement }: Wanted, catalog: CheckedCatalog): Drift[] {
  if (!live) {
    return [
      drift('relation-missing', {
        object,
        summary: `The ${kind} does not exist.`,
        declared: kind,
        actual: null,
        advice: `Run the pending migrations, or correct ${object} in rls.grant().`,
      }),
    ]
  }
  if (live.grants.some((grant) => grant.privilege === privilege && [role, 'public'].includes(grant.role)))
    return []
  return [
    drift('grant-missing', {
      object,
      summary: `Role ${displayName(role)} lacks ${privilege} on this ${kind}.`,
      declared: privilege,
      actual: null,
      widens: true,
      advice: grantorAdvice(catalog, live),
      statements: [statement],
    }),
  ]
}

/** The grants of `rls.grant()`. PostgreSQL's own schemas are not in a catalog, and are not compared. */
export function objectGrantDrift(state: SecurityState, catalog: CheckedCatalog): Drift[] {
  const ours = ({ schema }: { schema: string }): boolean => !/^(pg_|information_schema$)/.test(schema)
  const schemas = grantedSchemas(state)
    .filter(ours)
    .map(
      ({ schema, role }): Wanted => ({
        kind: 'schema',
        object: displayName(schema),
        live: catalog.schemas.find(({ name }) => name === schema),
        role,
        privilege: 'usage',
        statement: schemaUsageSql(schema, role, true),
      }),
    )
  const objects = objectUses(state)
    .filter(ours)
    .map(
      (use): Wanted => ({
        kind: use.signature === null ? 'sequence' : 'function',
        object: displayUse(use),
        live: find(use, catalog),
        role: use.role,
        privilege: privilegeOf(use),
        statement: grantObjectSql(use),
      }),
    )
  return [...schemas, ...objects].flatMap((wanted) => judge(wanted, catalog))
}
