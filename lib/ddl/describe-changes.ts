import { groupBy } from '../base/group-by.js'
import { printable } from '../base/portable-sql.js'
import { displayName, displayRelation, quoteRelation } from '../base/sql-text.js'
import {
  POLICY_PARTS,
  type PolicyState,
  type RoleState,
  type SecurityState,
} from '../policy/security-state.js'
import { sameButForSpelling } from '../policy/spellings.js'
import { BreakingChanges } from './breaking-changes.js'
import { describeFunctions } from './diff-functions.js'
import { asTable, type RelationDiff, type StateDiff, type Step } from './diff-states.js'
import { listPrivileges } from './grant-steps.js'
import { inverseReads } from './inverse-reads.js'
import { describeUse, displayUse } from './object-grant-sql.js'
import { policyPurpose } from './policy-purpose.js'
import { hidesRows, Widening } from './widening.js'

/** One line of a migration's summary. */
export interface MigrationChange {
  /** The schema-qualified table, view, sequence or function, or the role or schema. */
  readonly object: string
  readonly description: string
  /** Whether somebody may reach more rows afterwards. It errs towards true, but marks each cause once. */
  readonly widens: boolean
  /** A sentence, if the release that is still running during the deploy may stop working. */
  readonly breaks?: string
}

function change(object: string, description: string, widens = false, breaks?: string): MigrationChange {
  return { object, description, widens, ...(breaks && { breaks: `A release that ${breaks}.` }) }
}

function describePolicy(before: PolicyState | undefined, after: PolicyState | undefined): string {
  const { kind, name, command } = (after ?? before) as PolicyState
  const policy = `${kind} policy ${displayName(name)} for ${command}`
  if (!before) return `create ${policy}`
  if (!after) return `drop ${policy}`
  const changed = POLICY_PARTS.filter((part) => JSON.stringify(before[part]) !== JSON.stringify(after[part]))
  const respelt = changed.every(
    (part) => (part === 'using' || part === 'withCheck') && sameButForSpelling(before[part], after[part]),
  )
  return respelt
    ? `respell ${policy}, which allows the same rows`
    : `change ${policy} (${changed.join(', ')})`
}

function describeStep(step: Step, { after }: RelationDiff, state: SecurityState): string {
  const table = asTable(after)
  switch (step.kind) {
    case 'enter':
      if (step.as === 'view') return 'obey the policies of its tables'
      if (step.as === 'unprotected') return 'share with every tenant, without row-level security'
      return `enable row-level security, ${table?.forced ? '' : 'not '}forced`
    case 'leave':
      return `leave the registry${step.as === 'protected' ? ', keeping row-level security on' : ''}`
    case 'row-security':
      return `${step.on ? 'enable' : 'disable'} row-level security`
    case 'force':
      return `${step.on ? 'force' : 'stop forcing'} row-level security on the owner`
    case 'policy': {
      const purpose = table && step.after && !step.before && policyPurpose(step.after, table, state)
      return describePolicy(step.before, step.after) + (purpose ? `: ${purpose}` : '')
    }
    case 'default':
      return `${step.expression === null ? 'drop' : 'set'} the default of ${displayName(step.column)}`
    case 'grant':
      return `grant ${listPrivileges(step, displayName)} to ${displayName(step.role)}`
    case 'revoke':
      return `revoke ${step.privileges.join(', ')} from ${displayName(step.role)}`
  }
}

function relationChanges(diff: StateDiff, widening: Widening, breaking: BreakingChanges): MigrationChange[] {
  const readers = inverseReads(diff.before, diff.after)
  return diff.relations.flatMap((relation) => {
    const reader = readers.get(quoteRelation(relation.relation))
    const hiding = reader && relation.steps.find(hidesRows)
    const effect =
      reader &&
      `; policy ${displayName(reader.policy)} of ${displayRelation(reader.table)} may admit more when it sees fewer rows here`
    return relation.steps.map((step) =>
      change(
        displayRelation(relation.relation),
        describeStep(step, relation, diff.after) + (step === hiding ? effect : ''),
        step === hiding || widening.of(step, relation),
        breaking.of(step, relation),
      ),
    )
  })
}

function functionChanges({ functions }: StateDiff, breaking: BreakingChanges): MigrationChange[] {
  return functions.flatMap((diff) =>
    describeFunctions([diff]).map(({ object, description, widens }, at) =>
      change(object, description, widens, at === 0 ? breaking.ofFunction(diff) : undefined),
    ),
  )
}

/** What `rls.grant()` and `readers` give and take. */
function grantChanges(
  { objects, readers, schemas }: StateDiff,
  widening: Widening,
  breaking: BreakingChanges,
): MigrationChange[] {
  const named = (usages: StateDiff['schemas']['added']): typeof usages =>
    usages.filter((usage) => usage.named)
  return [
    ...objects.removed.map((use) =>
      change(displayUse(use), describeUse(use, false), false, breaking.ofLostUse(use.role)),
    ),
    ...objects.added.map((use) => change(displayUse(use), describeUse(use, true), widening.ofUse(use))),
    ...readers.removed.map(({ role, schema }) =>
      change(displayName(role), `stop reading the schema ${displayName(schema)}`),
    ),
    ...readers.added.map(({ role, schema }) =>
      change(displayName(role), `read every table and sequence of the schema ${displayName(schema)}`, true),
    ),
    ...named(schemas.removed).map(({ role, schema }) =>
      change(displayName(schema), `revoke usage from ${displayName(role)}`, false, breaking.ofLostUse(role)),
    ),
    ...named(schemas.added).map(({ role, schema }) =>
      change(displayName(schema), `grant usage to ${displayName(role)}`, widening.ofUse({ role })),
    ),
  ]
}

function describeRole({ name, bypass, everyRow }: RoleState, { readers }: SecurityState): string {
  const created = `create the role${bypass ? ' with BYPASSRLS' : ''}, if it is missing`
  return everyRow && !readers?.roles.includes(name) ? `${created}, to read and write every row` : created
}

/** `named` are the roles that the registry names, whether or not migrations grant them anything. */
export function describeChanges(diff: StateDiff, named: readonly string[] = []): MigrationChange[] {
  const { roles, after } = diff
  const [widening, breaking] = [new Widening(diff), new BreakingChanges(diff, named)]
  return [
    ...roles.added.map((role) =>
      change(displayName(role.name), describeRole(role, after), widening.ofRole(role)),
    ),
    ...functionChanges(diff, breaking),
    ...relationChanges(diff, widening, breaking),
    ...grantChanges(diff, widening, breaking),
    ...roles.removed
      .filter(({ name }) => !after.roles.some((role) => role.name === name))
      .map((role) =>
        change(
          displayName(role.name),
          named.includes(role.name)
            ? 'keep the role, and leave its grants to you'
            : 'drop the role, if a migration created it and nothing uses it',
          false,
          breaking.ofLostRole(role),
        ),
      ),
  ]
}

function formatBreaks(changes: readonly MigrationChange[]): string[] {
  const causes = groupBy(
    changes.filter(({ breaks }) => breaks),
    ({ breaks = '' }) => breaks,
  )
  if (causes.size === 0) return []
  return [
    '',
    'This may break the release that is still running when you migrate:',
    ...[...causes].flatMap(([cause, list]) => [
      `  ${cause}`,
      ...new Set(list.map(({ object }) => `    ${object}`)),
    ]),
    'First deploy code that works on both sides of it: see "Changes that break running code" in the manual.',
  ]
}

/**
 * The summary as text: each object, then its changes, with `!` on those that may widen access. It ends with
 * what may break the running release.
 */
export function formatChanges(changes: readonly MigrationChange[]): string {
  const lines = changes.flatMap(({ object, description, widens }, index) => [
    ...(changes[index - 1]?.object === object ? [] : [object]),
    widens ? `  ! ${description} (may widen access)` : `    ${description}`,
  ])
  return [...lines, ...formatBreaks(changes)].map(printable).join('\n')
}
