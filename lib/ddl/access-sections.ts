import { displayName } from '../base/sql-text.js'
import type { SecurityState } from '../policy/security-state.js'
import type { StateDiff } from './diff-states.js'
import { grantedSchemas, grantObjectSql, objectUses, revokeObjectSql } from './object-grant-sql.js'
import { grantReaderSql, revokeReaderSql } from './reader-sql.js'
import { schemaUsageSql } from './statement-sql.js'

interface Section {
  readonly title: string
  readonly statements: readonly string[]
}

/** The SQL of `readers`. It has to follow the grants on schemas. */
export function readerSections({ readers: diff }: StateDiff, after: SecurityState): Section[] {
  const changed = new Set([...diff.removed, ...diff.added].map(({ role }) => role))
  return [...changed].flatMap((role) => {
    const lost = diff.removed.filter((pair) => pair.role === role).map(({ schema }) => schema)
    const kept = after.readers?.roles.includes(role) ? after.readers.schemas : []
    const usable = lost.length > 0 ? grantedSchemas(after).filter((pair) => pair.role === role) : []
    return [
      {
        title: `What ${displayName(role)} no longer reads`,
        statements: lost.length > 0 ? [revokeReaderSql(role, lost)] : [],
      },
      {
        title: `${displayName(role)} reads every table and sequence of these schemas, later ones too, and the Migrator's tables.`,
        statements: [
          ...usable.map(({ schema }) => schemaUsageSql(schema, role, true)),
          ...(kept.length > 0 ? [grantReaderSql(role, kept)] : []),
        ],
      },
    ]
  })
}

/** The SQL of `rls.grant()`. It has to follow the tables' sequences, whose revoke may take one that is declared. */
export function objectGrantSection({ objects, relations }: StateDiff, after: SecurityState): Section {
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
    statements: [...objects.removed.map(revokeObjectSql), ...granted.map(grantObjectSql)],
  }
}
