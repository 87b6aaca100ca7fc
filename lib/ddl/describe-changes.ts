import { printable } from '../base/portable-sql.js'
import { displayName, displayRelation } from '../base/sql-text.js'
import { POLICY_PARTS, type PolicyState } from '../policy/security-state.js'
import { sameButForSpelling } from '../policy/spellings.js'
import { describeFunctions } from './diff-functions.js'
import { asTable, type RelationDiff, type StateDiff, type Step } from './diff-states.js'
import { listPrivileges } from './grant-steps.js'
import { describeUse, displayUse } from './object-grant-sql.js'

/** One line of a migration's summary. */
export interface MigrationChange {
  /** The schema-qualified table or view, or the role. */
  readonly object: string
  readonly description: string
  /** Whether somebody may reach more rows afterwards. It errs towards true: SQL is not interpreted. */
  readonly widens: boolean
}

type Described = [description: string, widens: boolean]

function appliesWherever(wide: PolicyState, narrow: PolicyState): boolean {
  return (
    (wide.command === 'all' || wide.command === narrow.command) &&
    (wide.roles.includes('public') || narrow.roles.every((role) => wide.roles.includes(role)))
  )
}

function changeWidens(before: PolicyState, after: PolicyState): boolean {
  if (before.kind !== after.kind) return after.kind === 'permissive'
  if (
    !sameButForSpelling(before.using, after.using) ||
    !sameButForSpelling(before.withCheck, after.withCheck)
  )
    return true
  return after.kind === 'permissive' ? !appliesWherever(before, after) : !appliesWherever(after, before)
}

function describePolicy(before: PolicyState | undefined, after: PolicyState | undefined): Described {
  const { kind, name, command } = (after ?? before) as PolicyState
  const policy = `${kind} policy ${displayName(name)} for ${command}`
  if (!before) return [`create ${policy}`, kind === 'permissive']
  if (!after) return [`drop ${policy}`, kind === 'restrictive']
  const changed = POLICY_PARTS.filter((part) => JSON.stringify(before[part]) !== JSON.stringify(after[part]))
  const respelt = changed.every(
    (part) => (part === 'using' || part === 'withCheck') && sameButForSpelling(before[part], after[part]),
  )
  if (respelt) return [`respell ${policy}, which allows the same rows`, false]
  return [`change ${policy} (${changed.join(', ')})`, changeWidens(before, after)]
}

function describeStep(step: Step, { after }: RelationDiff): Described {
  switch (step.kind) {
    case 'enter':
      if (step.as === 'view') return ['obey the policies of its tables', false]
      if (step.as === 'unprotected') return ['share with every tenant, without row-level security', true]
      return [`enable row-level security, ${asTable(after)?.forced ? '' : 'not '}forced`, false]
    case 'leave':
      return [`leave the registry${step.as === 'protected' ? ', keeping row-level security on' : ''}`, false]
    case 'row-security':
      return [`${step.on ? 'enable' : 'disable'} row-level security`, !step.on]
    case 'force':
      return [`${step.on ? 'force' : 'stop forcing'} row-level security on the owner`, !step.on]
    case 'policy':
      return describePolicy(step.before, step.after)
    case 'default':
      return [
        `${step.expression === null ? 'drop' : 'set'} the default of ${displayName(step.column)}`,
        false,
      ]
    case 'grant':
      return [`grant ${listPrivileges(step, displayName)} to ${displayName(step.role)}`, !step.narrows]
    case 'revoke':
      return [`revoke ${step.privileges.join(', ')} from ${displayName(step.role)}`, false]
  }
}

export function describeChanges({
  roles,
  relations,
  schemas,
  readers,
  objects,
  functions,
}: StateDiff): MigrationChange[] {
  const change = (object: string, [description, widens]: Described): MigrationChange => ({
    object,
    description,
    widens,
  })
  const grants = [
    ...objects.removed.map((use) => change(displayUse(use), [describeUse(use, false), false])),
    ...objects.added.map((use) => change(displayUse(use), [describeUse(use, true), true])),
    ...readers.removed.map(({ role, schema }) =>
      change(displayName(role), [`stop reading the schema ${displayName(schema)}`, false]),
    ),
    ...readers.added.map(({ role, schema }) =>
      change(displayName(role), [`read every table and sequence of the schema ${displayName(schema)}`, true]),
    ),
    ...schemas.removed
      .filter(({ named }) => named)
      .map(({ role, schema }) =>
        change(displayName(schema), [`revoke usage from ${displayName(role)}`, false]),
      ),
    ...schemas.added
      .filter(({ named }) => named)
      .map(({ role, schema }) => change(displayName(schema), [`grant usage to ${displayName(role)}`, true])),
  ]
  return [
    ...roles.added.map(({ name, bypass }) =>
      change(displayName(name), [
        `create the role${bypass ? ' with BYPASSRLS' : ''}, if it is missing`,
        bypass,
      ]),
    ),
    ...describeFunctions(functions),
    ...relations.flatMap((diff) =>
      diff.steps.map((step) => change(displayRelation(diff.relation), describeStep(step, diff))),
    ),
    ...grants,
    ...roles.removed
      .filter(({ name }) => !roles.added.some((role) => role.name === name))
      .map(({ name }) =>
        change(displayName(name), ['drop the role, if a migration created it and nothing uses it', false]),
      ),
  ]
}

/** The summary as text: each object, then its changes, with `!` on those that may widen access. */
export function formatChanges(changes: readonly MigrationChange[]): string {
  return changes
    .flatMap(({ object, description, widens }, index) => [
      ...(changes[index - 1]?.object === object ? [] : [object]),
      widens ? `  ! ${description} (may widen access)` : `    ${description}`,
    ])
    .map(printable)
    .join('\n')
}
