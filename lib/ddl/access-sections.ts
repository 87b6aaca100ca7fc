import { displayName } from '../base/sql-text.js'
import { isEveryRowPolicy } from '../policy/every-row-policies.js'
import type { SecurityState } from '../policy/security-state.js'
import { asTable, type StateDiff } from './diff-states.js'
import { refuseStrayRolesSql } from './every-row-guard-sql.js'
import { grantedSchemas, grantObjectSql, objectUses, revokeObjectSql } from './object-grant-sql.js'
import { grantReaderSql, revokeReaderSql } from './reader-sql.js'
import { grantSql, schemaUsageSql } from './statement-sql.js'

/** Statements, without semicolons, under the comment that explains them. */
export interface SqlSection {
  readonly title: string
  readonly statements: readonly string[]
}

/** A reader's revoke takes too much from one that has become the app's role or the bypass role, or that `rls.grant()` serves. */
function stillGranted(role: string, after: SecurityState): string[] {
  const held = [...after.tables, ...after.views].flatMap((relation) =>
    relation.grants.filter((grant) => grant.role === role).map((grant) => ({ relation, ...grant })),
  )
  const schemas = [
    ...held.map(({ relation }) => relation),
    ...grantedSchemas(after).filter((pair) => pair.role === role),
  ]
  return [
    ...[...new Set(schemas.map(({ schema }) => schema))].map((schema) => schemaUsageSql(schema, role, true)),
    ...held.flatMap(({ relation, privileges, columns: { select } = {} }) =>
      select || privileges.includes('select')
        ? grantSql(relation, role, ['select'], select && { select })
        : [],
    ),
  ]
}

/** Wraps the statements that take something from a role, if that role may be gone. */
export type FromRole = (role: string, statements: readonly string[]) => readonly string[]

/** The SQL of `readers`. It has to follow the grants on schemas. */
export function readerSections(
  { readers: diff }: StateDiff,
  after: SecurityState,
  from: FromRole,
): SqlSection[] {
  const changed = new Set([...diff.removed, ...diff.added].map(({ role }) => role))
  return [...changed].flatMap((role) => {
    const lost = diff.removed.filter((pair) => pair.role === role).map(({ schema }) => schema)
    const kept = after.readers?.roles.includes(role) ? after.readers.schemas : []
    return [
      {
        title: `What ${displayName(role)} no longer reads`,
        statements:
          lost.length > 0 ? [...from(role, [revokeReaderSql(role, lost)]), ...stillGranted(role, after)] : [],
      },
      {
        title: `${displayName(role)} reads every table and sequence of these schemas, later ones too, and the Migrator's tables.`,
        statements: kept.length > 0 ? [grantReaderSql(role, kept)] : [],
      },
    ]
  })
}

/** The SQL of `rls.grant()`. It has to follow the tables' sequences, whose revoke may take one that is declared. */
export function objectGrantSection(
  { objects, relations }: StateDiff,
  after: SecurityState,
  from: FromRole,
): SqlSection {
  const losesInsert = (role: string): boolean =>
    relations.some(({ steps }) =>
      steps.some(
        (step) => step.kind === 'revoke' && step.role === role && step.privileges.includes('insert'),
      ),
    )
  const added = new Set(objects.added.map((use) => JSON.stringify(use)))
  const granted = objectUses(after).filter(
    (use) => added.has(JSON.stringify(use)) || (use.signature === null && losesInsert(use.role)),
  )
  return {
    title: 'Sequences and functions',
    statements: [
      ...objects.removed.flatMap((use) => from(use.role, [revokeObjectSql(use)])),
      ...granted.map(grantObjectSql),
    ],
  }
}

/** The check of each table that gets the policy of the bypass role or the readers, or a restrictive one beside it. */
export function strayRolesSection({ relations }: StateDiff, after: SecurityState): SqlSection {
  const tables = relations.flatMap(({ after: relation, steps }) => {
    const table = asTable(relation)
    const changed = steps.some(
      (step) =>
        step.kind === 'policy' &&
        step.after &&
        (step.after.kind === 'restrictive' || isEveryRowPolicy(step.after)),
    )
    return changed && table?.policies.some(isEveryRowPolicy) ? [table] : []
  })
  return {
    title: 'Stop if a hand-written policy names other roles than the registry does.',
    statements: tables.length > 0 ? [refuseStrayRolesSql(after, tables)] : [],
  }
}
