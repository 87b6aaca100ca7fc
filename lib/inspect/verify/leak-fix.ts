import { tenantColumnOf } from '../../analysis/tenant-columns.js'
import {
  displayName,
  displayNames,
  displayRelation,
  quoteIdentifier,
  quoteRelation,
  sqlComment,
} from '../../base/sql-text.js'
import { stringLiteral } from '../../base/typescript-text.js'
import type { RelationName } from '../../policy/security-state.js'
import type { Path } from './path.js'
import type { Separation } from './separation.js'
import type { AttemptVerdict } from './verification.js'
import type { TableRun } from './verify-run.js'

function foreignKeyFix(run: TableRun, { boundary }: Separation, { store }: Path, constraint: string): string {
  const key = store.foreignKeys.find(({ name }) => name === constraint)
  const parent = key && run.relations.get(key.target)
  if (!key || !parent) return sqlComment('Add a withCheck that the writer can see the row that it points at.')
  const short = (table: RelationName): string =>
    table.schema === run.registry.defaultSchema ? table.name : displayRelation(table)
  const declared =
    key.columns.length === 1
      ? `Declare rls.table(${stringLiteral(short(store))}).references(${stringLiteral(`${key.columns[0]}`)}, ${stringLiteral(`${short(parent)}.${key.targetColumns[0]}`)}).`
      : `Add a withCheck on ${displayRelation(store)} that the writer can see the row which ${displayName(constraint)} points at.`
  const parentTenant = boundary && tenantColumnOf(run.boundaries, parent, boundary)
  if (!parentTenant || key.targetColumns.includes(parentTenant)) return sqlComment(declared)
  const target = `${displayRelation(parent)} (${displayNames([parentTenant, ...key.targetColumns])})`
  return sqlComment(
    `${declared} Or make ${target} unique, and replace ${displayName(constraint)} with foreign key (${displayNames([boundary.column, ...key.columns])}) references ${target}.`,
  )
}

/** SQL that mends a leak if its cause is plain, otherwise where to look. */
export function leakFix(run: TableRun, separation: Separation, path: Path, leak: AttemptVerdict): string {
  const { relation, via, rights } = path
  const name = quoteRelation(relation)
  if (leak.constraint !== undefined) return foreignKeyFix(run, separation, path, leak.constraint)
  if (via === 'view' && rights !== 'caller') {
    return sqlComment(
      `Declare the view, and any view under it, with rls.view() (PostgreSQL 15), or revoke the role's privileges on ${displayRelation(relation)}.`,
    )
  }
  if (via === 'materialized view') {
    return sqlComment(
      `No policy applies to a materialized view. Revoke the role's privileges on ${displayRelation(relation)}, and grant it a view that filters by the context.`,
    )
  }
  if (via !== 'table' && via !== 'view') {
    return `revoke all on ${name} from ${['public', ...run.roles.map((role) => quoteIdentifier(role.name))].join(', ')};`
  }
  if (via === 'table' && !relation.enabled) {
    // With no policy that opens it, enabling would shut the rows' owners out too.
    return relation.permitted.length > 0 && separation.column !== undefined
      ? `alter table ${name} enable row level security;`
      : sqlComment(
          'Row-level security is off, and policies are missing. Run the migrations, and then `kysely-rls check`.',
        )
  }
  if (
    /insert|move/.test(leak.attempt) &&
    path.stores.some(({ kind }) => kind === 'foreign table') &&
    relation.active
  ) {
    return sqlComment(
      'PostgreSQL applies no WITH CHECK to a row that it writes to a foreign partition: check the tenant in a BEFORE trigger there, or revoke insert and update.',
    )
  }
  if (via === 'table' && !relation.active) {
    return sqlComment(
      'The role is exempt from the policies, as a superuser, a BYPASSRLS role or the owner of an unforced table: give createRls() a `role` that is none of these.',
    )
  }
  if (separation.column === undefined) {
    return sqlComment(
      'Narrow the policy. If the crossing is intended, accept it under `verify.ignore` in the config, with a reason.',
    )
  }
  return sqlComment(
    'The live policies let this through. `kysely-rls check` shows where they differ from the registry.',
  )
}
