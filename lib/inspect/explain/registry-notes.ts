import { displayName, displayNames, displayRelation } from '../../base/sql-text.js'
import type { Boundary } from '../../policy/boundary.js'
import { policyNameOf } from '../../policy/boundary-policies.js'
import { registryOf } from '../../policy/registry.js'
import { compareRelations } from '../../policy/security-state.js'
import type { MissingGrant, PolicyCheck } from './explanation.js'
import type { TableCaller } from './table-caller.js'

function notesOn(boundary: Boundary, { command, values }: PolicyCheck): string[] {
  const column = displayName(boundary.column)
  const notes: string[] = []
  if ('parent' in boundary && values[boundary.column] !== null) {
    const parent = displayRelation(boundary.parent)
    notes.push(
      `The row belongs to the tenant of its parent in ${parent}. To learn more, explain a ${boundary.shared && command !== 'select' ? 'write' : 'select'} of the row there whose ${displayName(boundary.key)} is this row's ${column}.`,
    )
  } else if ('membership' in boundary && values[boundary.column] !== null) {
    const { table, field } = boundary.membership
    notes.push(
      `${displayRelation(table)} has no row that counts as a membership of ctx.${field.name} in this ${column}.`,
    )
  }
  const shares = 'parent' in boundary ? boundary.shared : boundary.alsoVisible !== undefined
  if (shares && command !== 'select') notes.push('Rows that are shared by `alsoVisible` can only be read.')
  return notes
}

/** Says where to look next when a boundary refuses a row because of something in another table. */
export function boundaryNotes(
  { sandbox: { rls }, table }: TableCaller,
  checks: readonly PolicyCheck[],
): string[] {
  const failed = checks.find(({ passed }) => !passed)
  if (!rls || !failed || failed.error) return []
  const { boundaries, memberBoundaries, parents } = registryOf(rls).compiled()
  const refuses = (boundary: Boundary): boolean =>
    failed.policies.some(
      ({ name, verdict }) =>
        verdict !== true &&
        [policyNameOf(boundary, 'all'), policyNameOf(boundary, failed.command)].includes(name),
    )
  const notes = [...boundaries, ...memberBoundaries, ...parents]
    .filter((boundary) => compareRelations(boundary.table, table) === 0 && refuses(boundary))
    .flatMap((boundary) => notesOn(boundary, failed))
  return [...new Set(notes)]
}

/** A grant that is made by hand on a declared table is drift, which `check` reports. */
export function grantNotes(
  { sandbox: { rls }, table }: TableCaller,
  missing: readonly MissingGrant[],
): string[] {
  const declared =
    rls &&
    registryOf(rls)
      .compiled()
      .state.tables.some((other) => compareRelations(other, table) === 0)
  return missing
    .filter(({ columns }) => declared && columns.length > 0)
    .map(
      ({ privilege, columns }) =>
        `The registry withholds ${displayNames(columns)}. To allow it, change \`${privilege}\` in the table's columns() and migrate, since check reports a grant made by hand.`,
    )
}
