import { splitStatements } from '../../../base/split-statements.js'
import { displayName, displayRelation } from '../../../base/sql-text.js'
import type { Drift } from '../../../check/drift.js'
import type { CheckedRelation } from '../../../check/table-comparison.js'
import type { RelationName, SecurityState } from '../../../policy/security-state.js'

/** A run neither mends these nor fails for them. They are the work of an administrator, or of a migration's author. */
const REPORTED_ONLY: readonly string[] = ['role-missing', 'role-exempt', 'policy-undeclared']

/** Their fixes change a role in every database of the cluster, so a run that causes one fails instead. */
const NEVER_APPLIED: readonly string[] = ['bypass-role-bound', 'reader-bound']

/** The files tell these for every earlier state too, so they are never taken from the database as found. */
export const ALWAYS_KNOWN: readonly string[] = [
  'policy-missing',
  'policy-differs',
  'rls-differs',
  'view-not-invoker',
]

export function fixStatements({ fix }: Drift): string[] {
  return splitStatements(fix).map(({ sql }) => sql)
}

/** The statements of a fix that a run may apply by itself. */
export function repairStatements(finding: Drift): string[] {
  return NEVER_APPLIED.includes(finding.rule) ? [] : fixStatements(finding)
}

export function summaryOf({ message }: Drift): string {
  return message.split('\n', 1)[0] as string
}

/** Equal for the same difference in two looks. What a rebuilt table lacks is new, even if the old one lacked it. */
export function findingKey(finding: Drift, live: CheckedRelation | undefined): string {
  const { rule, object, actual } = finding
  return JSON.stringify([rule, object, summaryOf(finding), actual, rule === 'grant-extra' ? null : live?.id])
}

/** Whether a role has on some columns what the state gives it on all of them. */
function isNarrowed(live: CheckedRelation, { tables, views }: SecurityState): boolean {
  const declared = [...tables, ...views].find(
    (relation) => displayRelation(relation) === displayRelation(live),
  )
  return live.grants.some(
    ({ role, privilege, column }) =>
      column !== undefined &&
      declared?.grants.some(
        (grant) => grant.role === role && grant.privileges.some((one) => one === privilege),
      ),
  )
}

export interface Circumstances {
  readonly state: SecurityState
  /** The table or view that the finding is about, if it is about one. */
  readonly live: CheckedRelation | undefined
  /** Whether the run has put another relation under that name. */
  readonly rebuilt: boolean
  readonly find: (relation: RelationName) => CheckedRelation | undefined
}

/** A key and its policy follow a renamed column together. With a dropped one the policy goes, which is a finding. */
function isKeyRenamed({ object, declared }: Drift, { state, live, find }: Circumstances): boolean {
  const lacks = (table: CheckedRelation | undefined, column: string): boolean =>
    !table?.columns.some(({ name }) => name === column)
  const { parents = [] } = state.tables.find((table) => displayRelation(table) === object) ?? {}
  return parents.some(
    ({ column, parent, key }) =>
      declared?.startsWith(`${displayName(column)} `) && (lacks(live, column) || lacks(find(parent), key)),
  )
}

/** Whether a difference that the run has made must be gone before it commits. */
export function mustBeMended(finding: Drift, circumstances: Circumstances): boolean {
  const { state, live, rebuilt } = circumstances
  const { rule, severity, actual } = finding
  if (severity !== 'error' || REPORTED_ONLY.includes(rule)) return false
  // What was dropped or renamed opens no row, and the registry's next migration can follow it.
  if (rule === 'relation-missing') return actual !== null
  if (rule === 'foreign-key-missing') return !isKeyRenamed(finding, circumstances)
  if (rule === 'policy-differs' || rule === 'default-differs') return fixStatements(finding).length > 0
  // A migration grants a table on purpose, while a rebuilt table or function gets default privileges unasked.
  if (rule === 'grant-extra') return (rebuilt || !live) && fixStatements(finding).length > 0
  if (rule === 'grant-missing' && live) return !isNarrowed(live, state)
  return true
}

/**
 * Whether the run fails if the difference is still there after its fix. An expression has just been made from
 * the declared text. A schema or a sequence may be another's to grant, and reached through another role.
 */
export function mustBeGone({ rule }: Drift, live: CheckedRelation | undefined): boolean {
  if (rule === 'grant-missing') return live !== undefined
  return rule !== 'policy-differs' && rule !== 'default-differs'
}
