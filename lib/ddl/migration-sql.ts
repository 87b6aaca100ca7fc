import { displayName, displayRelation, quoteIdentifier, quoteLiteral } from '../base/sql-text.js'
import type { RelationName, SecurityState } from '../policy/security-state.js'
import { isOpeningPolicy } from '../policy/tenant-boundary.js'
import { objectGrantSection, readerSections, strayRolesSection } from './access-sections.js'
import { asTable, diffStates, type RelationDiff, type StateDiff, type Step } from './diff-states.js'
import { refuseExposureSql, refuseOverriddenSql, requireInvokerViewsSql } from './guard-sql.js'
import { dropCarriedPoliciesSql } from './renamed-tables-sql.js'
import { dropUnusedRolesSql, ensureRolesSql } from './role-sql.js'
import { sequenceUsageSql } from './sequence-sql.js'
import { schemaUsageSql } from './statement-sql.js'
import { type Direction, onlyIf, stepSql } from './step-sql.js'

/** Statements, without semicolons, under the comment that explains them. */
export interface SqlSection {
  readonly title: string
  readonly statements: readonly string[]
}

function section<T>(title: string, items: readonly T[], sql: (items: readonly T[]) => string): SqlSection {
  return { title, statements: items.length > 0 ? [sql(items)] : [] }
}

function having({ relations }: StateDiff, test: (step: Step) => boolean): RelationDiff[] {
  return relations.filter(({ steps }) => steps.some(test))
}

/** A role that had no grants here may since have been dropped by another database's migration. */
function rolesToEnsure(before: SecurityState, after: SecurityState, diff: StateDiff): SecurityState['roles'] {
  const held = new Set([...before.tables, ...before.views].flatMap(({ grants }) => grants.map((g) => g.role)))
  for (const reader of before.readers?.roles ?? []) held.add(reader)
  return after.roles.filter((role) => diff.roles.added.includes(role) || !held.has(role.name))
}

function renamedTables({ relations }: StateDiff): SqlSection {
  const left = relations.flatMap(({ before, after }) => (after ? [] : (asTable(before) ?? [])))
  const entered = relations.filter(({ before, after }) => !before && asTable(after)).map((r) => r.relation)
  return section(
    'If a table was renamed, drop the policies that went with it.',
    entered.length > 0 ? left.filter(({ policies }) => policies.length > 0) : [],
    (tables) => dropCarriedPoliciesSql(tables, entered),
  )
}

function sequences({ relations }: StateDiff, kind: 'grant' | 'revoke'): SqlSection[] {
  const tables = new Map<string, RelationName[]>()
  for (const { relation, steps } of relations) {
    for (const step of steps) {
      if (step.kind !== kind || !step.privileges.includes('insert')) continue
      if (!tables.has(step.role)) tables.set(step.role, [])
      tables.get(step.role)?.push(relation)
    }
  }
  return [...tables].map(([role, list]) => ({
    title: `Sequences that ${displayName(role)} ${kind === 'grant' ? 'needs' : 'no longer needs'} for inserts`,
    statements: [sequenceUsageSql(role, list, kind === 'grant')],
  }))
}

function schemas({ schemas }: StateDiff, direction: Direction): SqlSection {
  const revokes = schemas.removed.map(({ schema, role }) => {
    const statement = schemaUsageSql(schema, role, false)
    const exists = `to_regnamespace(${quoteLiteral(quoteIdentifier(schema))}) is not null`
    return direction === 'down' ? statement : onlyIf(exists, statement)
  })
  const grants = schemas.added.map(({ schema, role }) => schemaUsageSql(schema, role, true))
  return { title: 'Schemas', statements: [...revokes, ...grants] }
}

/** The checks come last, so that they see the state that the migration leads to. */
function guards(after: SecurityState, diff: StateDiff): SqlSection[] {
  const opened = having(diff, (step) => step.kind === 'policy' && !!step.after && isOpeningPolicy(step.after))
  const exposing = having(diff, ({ kind }) => kind === 'enter' || kind === 'row-security' || kind === 'grant')
  return [
    section(
      'Stop if isolateBy would override a hand-written policy.',
      opened.flatMap((relation) => asTable(relation.after) ?? []),
      refuseOverriddenSql,
    ),
    section(
      'Stop if something unprotected shows rows of a protected table.',
      exposing.length > 0 ? after.tables.filter(({ enabled }) => !enabled) : [],
      refuseExposureSql,
    ),
    strayRolesSection(diff, after),
  ]
}

/** The SQL that takes a database from one state to another. It has to run in one transaction. */
export function migrationSections(
  before: SecurityState,
  after: SecurityState,
  direction: Direction,
): SqlSection[] {
  const diff = diffStates(before, after)
  const [view] = having(diff, (step) => step.kind === 'enter' && step.as === 'view')
  return [
    { title: 'Views need PostgreSQL 15.', statements: view ? [requireInvokerViewsSql(view.relation)] : [] },
    section(
      'Create the roles if the cluster lacks them, and let this user switch to them.',
      rolesToEnsure(before, after, diff),
      ensureRolesSql,
    ),
    ...(direction === 'up' ? [renamedTables(diff)] : []),
    ...diff.relations.map((relation) => ({
      title: displayRelation(relation.relation),
      statements: relation.steps.flatMap((step) => stepSql(step, relation, direction)),
    })),
    schemas(diff, direction),
    ...sequences(diff, 'revoke'),
    ...sequences(diff, 'grant'),
    objectGrantSection(diff, after),
    ...readerSections(diff, after),
    ...(direction === 'adopt' ? [] : guards(after, diff)),
    section(
      'Drop the roles if a migration created them and nothing in the cluster uses them.',
      diff.roles.removed.map(({ name }) => name).filter((name) => !after.roles.some((r) => r.name === name)),
      dropUnusedRolesSql,
    ),
  ].filter(({ statements }) => statements.length > 0)
}
