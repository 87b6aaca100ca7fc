import { displayName, displayRelation, quoteIdentifier, quoteLiteral } from '../base/sql-text.js'
import type { RelationName, RoleState, SecurityState } from '../policy/security-state.js'
import {
  type FromRole,
  objectGrantSection,
  readerSections,
  type SqlSection,
  strayRolesSection,
} from './access-sections.js'
import { asTable, diffStates, type StateDiff, type Step } from './diff-states.js'
import { createFunctionsSection, finishFunctionsSections } from './function-sections.js'
import { refuseExposureSql } from './guard-sql.js'
import { parentKeySection } from './parent-key-sql.js'
import {
  dropCarriedPoliciesSql,
  revokeCarriedGrantsSql,
  tablesThatLeft,
  withCarriedRevokes,
} from './renamed-tables-sql.js'
import { createRoleSql, dropRoleSql, whileRoleExists } from './role-sql.js'
import { revokeUnusedSequencesSql, sequenceUsageSql } from './sequence-sql.js'
import { onlyIf, schemaUsageSql } from './statement-sql.js'
import { type Direction, stepSql } from './step-sql.js'

export type { SqlSection }

function hasStep({ relations }: StateDiff, test: (step: Step) => boolean): boolean {
  return relations.some(({ steps }) => steps.some(test))
}

function stepsSql({ relations }: StateDiff, direction: Direction, test: (step: Step) => boolean): string[] {
  return relations.flatMap((relation) =>
    relation.steps.filter(test).flatMap((step) => stepSql(step, relation, direction)),
  )
}

/** The new roles. One that had no grants here may since have been dropped by another database's migration. */
export function rolesToSetUp(before: SecurityState, after: SecurityState): RoleState[] {
  const held = new Set([...before.tables, ...before.views].flatMap(({ grants }) => grants.map((g) => g.role)))
  for (const reader of before.readers?.roles ?? []) held.add(reader)
  const isKnown = ({ name, bypass, everyRow }: RoleState): boolean =>
    before.roles.some((role) => role.name === name && role.bypass === bypass && role.everyRow === everyRow)
  return after.roles.filter((role) => !isKnown(role) || !held.has(role.name))
}

function renamedTables(diff: StateDiff): SqlSection {
  const left = tablesThatLeft(diff)
  const entered = diff.relations
    .filter(({ before, after }) => !before && asTable(after))
    .map((r) => r.relation)
  return {
    title: 'If a table was renamed, drop the policies that went with it.',
    statements: left.length > 0 && entered.length > 0 ? [dropCarriedPoliciesSql(left, entered)] : [],
  }
}

function tablesWithInsert({ relations }: StateDiff, kind: 'grant' | 'revoke', role: string): RelationName[] {
  return relations
    .filter(({ steps }) =>
      steps.some((step) => step.kind === kind && step.role === role && step.privileges.includes('insert')),
    )
    .map(({ relation }) => relation)
}

/** All that one role loses on tables, their sequences and schemas. */
function revokesSql(role: string, diff: StateDiff, after: SecurityState, direction: Direction): string[] {
  const tables = tablesWithInsert(diff, 'revoke', role)
  const undoesRole = direction === 'down' && !after.tables.some((t) => t.grants.some((g) => g.role === role))
  const schemas = diff.schemas.removed
    .filter((usage) => usage.role === role)
    .map(({ schema }) => {
      const statement = schemaUsageSql(schema, role, false)
      const exists = `to_regnamespace(${quoteLiteral(quoteIdentifier(schema))}) is not null`
      return direction === 'down' ? statement : onlyIf(exists, statement)
    })
  return [
    ...stepsSql(diff, direction, (step) => step.kind === 'revoke' && step.role === role),
    ...schemas,
    ...(tables.length === 0
      ? []
      : [undoesRole ? sequenceUsageSql(role, tables, false) : revokeUnusedSequencesSql(role, tables)]),
  ]
}

function grantsSql(role: string, diff: StateDiff, direction: Direction): string[] {
  return [
    ...diff.schemas.added
      .filter((usage) => usage.role === role)
      .map(({ schema }) => schemaUsageSql(schema, role, true)),
    ...stepsSql(diff, direction, (step) => step.kind === 'grant' && step.role === role),
  ]
}

/** Each role's revokes come before its grants, since a list of columns is changed by one and then the other. */
function privileges(
  role: string,
  diff: StateDiff,
  after: SecurityState,
  direction: Direction,
  from: FromRole,
): SqlSection[] {
  const left =
    direction === 'up' && !after.roles.some(({ name }) => name === role) ? tablesThatLeft(diff) : []
  const inserts = tablesWithInsert(diff, 'grant', role)
  return [
    {
      title: `What ${displayName(role)} loses`,
      statements: from(role, [
        ...(left.length > 0 ? [revokeCarriedGrantsSql(left, role)] : []),
        ...revokesSql(role, diff, after, direction),
      ]),
    },
    {
      title: `What ${displayName(role)} gets${inserts.length > 0 ? ', with the sequences that its inserts draw from' : ''}`,
      statements: [
        ...grantsSql(role, diff, direction),
        ...(inserts.length > 0 ? [sequenceUsageSql(role, inserts, true)] : []),
      ],
    },
  ]
}

/** It stays in the file, unlike other checks, because it guards against a leak that psql would not notice. */
function exposureGuard(after: SecurityState, diff: StateDiff): SqlSection {
  const exposing = hasStep(
    diff,
    ({ kind }) => kind === 'enter' || kind === 'row-security' || kind === 'grant',
  )
  const shared = exposing ? after.tables.filter(({ enabled }) => !enabled) : []
  return {
    title: 'Stop if something unprotected shows rows of a protected table.',
    statements: shared.length > 0 ? [refuseExposureSql(shared)] : [],
  }
}

/**
 * The SQL that takes a database from one state to another. It has to run in one transaction. The roles in
 * `named` are never dropped: with `grants: false` the registry uses roles that its state does not list.
 */
export function migrationSections(
  before: SecurityState,
  after: SecurityState,
  direction: Direction,
  named: readonly string[] = [],
): SqlSection[] {
  const namesOf = ({ roles }: SecurityState): string[] => roles.map(({ name }) => name)
  const dropped = namesOf(before).filter((name) => ![...namesOf(after), ...named].includes(name))
  const declared = diffStates(before, after)
  const diff = direction === 'up' ? withCarriedRevokes(declared, before, dropped) : declared
  const from: FromRole = (role, statements) =>
    direction === 'up' && dropped.includes(role) ? whileRoleExists(role, statements) : statements

  const created = rolesToSetUp(before, after)
  const roles = created.map((role) => ({
    title: `Create ${displayName(role.name)} if the cluster lacks it, and let this user switch to it.`,
    statements: [createRoleSql(role)],
  }))
  // The policies are what a reviewer came for, so only what they cannot do without comes before them.
  const rolesFirst = hasStep(
    diff,
    (step) => step.kind === 'policy' && created.some(({ name }) => step.after?.roles.includes(name)),
  )
  const grantees = new Set([
    ...diff.relations.flatMap(({ steps }) => steps.flatMap((step) => ('role' in step ? step.role : []))),
    ...[...diff.schemas.removed, ...diff.schemas.added].map(({ role }) => role),
  ])
  return [
    ...(rolesFirst ? roles : []),
    ...(direction === 'up' ? [renamedTables(diff)] : []),
    createFunctionsSection(diff.functions, direction),
    ...diff.relations.map((relation) => ({
      title: displayRelation(relation.relation),
      statements: relation.steps.flatMap((step) =>
        'role' in step ? [] : stepSql(step, relation, direction),
      ),
    })),
    ...(rolesFirst ? [] : roles),
    ...[...grantees].flatMap((role) => privileges(role, diff, after, direction, from)),
    objectGrantSection(diff, after, from),
    ...readerSections(diff, after, from),
    ...finishFunctionsSections(diff.functions, { before, after }, direction, from),
    ...(direction === 'down' ? [] : [parentKeySection(before, after)]),
    ...(direction === 'adopt' ? [] : [exposureGuard(after, diff), strayRolesSection(diff, after)]),
    ...dropped.map((name) => ({
      title: `Drop ${displayName(name)} if a migration created it and nothing in the cluster uses it.`,
      statements: [dropRoleSql(name)],
    })),
  ].filter(({ statements }) => statements.length > 0)
}
