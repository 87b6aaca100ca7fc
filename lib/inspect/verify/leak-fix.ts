import { tenantColumnOf } from '../../analysis/tenant-columns.js'
import {
  displayName,
  displayNames,
  displayRelation,
  quoteIdentifier,
  quoteRelation,
  sqlComment,
} from '../../base/sql-text.js'
import type { Path } from './path.js'
import type { Separation } from './separation.js'
import type { AttemptVerdict } from './verification.js'
import type { TableRun } from './verify-run.js'

function foreignKeyFix(run: TableRun, { boundary }: Separation, { store }: Path, constraint: string): string {
  const key = store.foreignKeys.find(({ name }) => name === constraint)
  const parent = key && run.relations.get(key.target)
  const parentTenant = parent && boundary && tenantColumnOf(run.boundaries, parent, boundary)
  if (!key || !parentTenant || key.targetColumns.includes(parentTenant)) {
    return sqlComment(
      `Add a withCheck that the row which ${displayName(constraint)} points at is visible to the writer.`,
    )
  }
  const target = `${displayRelation(parent)} (${displayNames([parentTenant, ...key.targetColumns])})`
  return sqlComment(
    `Put the tenant in the key: make ${target} unique, and replace ${displayName(constraint)} with foreign key (${displayNames([boundary.column, ...key.columns])}) references ${target}.`,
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
  if (via !== 'table' && via !== 'view') {
    return `revoke all on ${name} from ${['public', ...run.roles.map((role) => quoteIdentifier(role.name))].join(', ')};`
  }
  if (via === 'table' && !relation.enabled) return `alter table ${name} enable row level security;`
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
  return sqlComment(
    'The live policies let this through. `kysely-rls check` shows where they differ from the registry.',
  )
}
