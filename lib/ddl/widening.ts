import { quoteRelation } from '../base/sql-text.js'
import { sqlTokens } from '../base/sql-tokens.js'
import { isEveryRowPolicy } from '../policy/every-row-policies.js'
import {
  COMMANDS,
  type Command,
  type PolicyState,
  type RelationName,
  type RoleState,
  type SecurityState,
  type TableState,
} from '../policy/security-state.js'
import { sameButForSpelling } from '../policy/spellings.js'
import { BOUNDARY_PREFIX } from '../policy/tenant-boundary.js'
import { asTable, type RelationDiff, type StateDiff, type Step } from './diff-states.js'
import { OPENING_NAME } from './generated-policies.js'

type Clauses = Pick<PolicyState, 'using' | 'withCheck'>
type PolicyStep = Extract<Step, { kind: 'policy' }>

export function coversCommand({ command }: PolicyState, other: PolicyState['command']): boolean {
  return command === 'all' || command === other
}

function coversRoles(wide: PolicyState, roles: readonly string[]): boolean {
  return wide.roles.includes('public') || roles.every((role) => wide.roles.includes(role))
}

function sameClauses(a: Clauses, b: Clauses): boolean {
  return sameButForSpelling(a.using, b.using) && sameButForSpelling(a.withCheck, b.withCheck)
}

/** The conditions that PostgreSQL applies for one command. `using` stands in for a missing `with check`. */
function clausesFor({ using, withCheck }: PolicyState, command: Command): Clauses {
  return {
    using: command === 'insert' ? null : using,
    withCheck: command === 'insert' || command === 'update' ? (withCheck ?? using) : null,
  }
}

/** Whether, for each command of `policy`, one of `others` is of its kind and says the same to these roles. */
function isMatched(policy: PolicyState, roles: readonly string[], others: readonly PolicyState[]): boolean {
  return COMMANDS.filter((command) => coversCommand(policy, command)).every((command) =>
    others.some(
      (other) =>
        other.kind === policy.kind &&
        coversCommand(other, command) &&
        coversRoles(other, roles) &&
        (sameClauses(clausesFor(other, command), clausesFor(policy, command)) ||
          // Nothing is wider than the `true` that `isolateBy` opens a command with.
          (OPENING_NAME.test(other.name) && isTrue(other))),
    ),
  )
}

function isTrue({ using, withCheck }: PolicyState): boolean {
  return (using ?? 'true') === 'true' && (withCheck ?? 'true') === 'true'
}

/** Whether it gives every caller the same rows: it calls no function, reads no table and asks for no role. */
function ignoresCaller({ using, withCheck }: PolicyState): boolean {
  const tokens = [...sqlTokens(`${using} and ${withCheck}`)]
  return !tokens.some(
    ({ kind, text }, at) =>
      (kind === 'word' && /^(select|user|current_user|current_role|session_user)$/.test(text)) ||
      (kind !== 'symbol' && tokens[at + 1]?.text === '(' && !/^(and|or|not|in)$/.test(text)),
  )
}

/** The select policy of a boundary with `alsoVisible`, whose policies for writes are stricter. */
export function showsOutside(policy: PolicyState, table: TableState): boolean {
  const [, boundary] = /^(.*)_select$/s.exec(policy.name) ?? []
  const write = table.policies.find(({ name }) => name === `${boundary}_delete`)
  return policy.name.startsWith(BOUNDARY_PREFIX) && policy.command === 'select' && write !== undefined
}

/** A policy as it would read on any table, so that a renamed table's can be compared with its earlier ones. */
function portable(table: RelationName, { name, ...parts }: PolicyState): string {
  return JSON.stringify(parts).replaceAll(JSON.stringify(quoteRelation(table)).slice(1, -1), '')
}

/** Judges which steps may let somebody reach more. It errs towards yes, but marks each cause only once. */
export class Widening {
  readonly #diff: StateDiff
  readonly #newRoles: ReadonlySet<string>
  readonly #oldRoles: ReadonlySet<string>
  /** The policies of the tables that left and of those that entered. One of them may be a rename. */
  readonly #left: ReadonlySet<string>
  readonly #entered: ReadonlySet<string>

  constructor(diff: StateDiff) {
    const { roles, relations } = diff
    this.#diff = diff
    const policiesOf = (tables: RelationDiff['after'][]): Set<string> =>
      new Set(
        tables.flatMap(
          (table) => asTable(table)?.policies.map((p) => portable(table as TableState, p)) ?? [],
        ),
      )
    const lacks = ({ roles: all }: SecurityState, name: string): boolean =>
      !all.some((role) => role.name === name)
    this.#newRoles = new Set(roles.added.map(({ name }) => name).filter((name) => lacks(diff.before, name)))
    this.#oldRoles = new Set(roles.removed.map(({ name }) => name).filter((name) => lacks(diff.after, name)))
    this.#left = policiesOf(relations.map(({ before, after }) => (after ? undefined : before)))
    this.#entered = policiesOf(relations.map(({ before, after }) => (before ? undefined : after)))
  }

  /** A new role has one mark for all that it gets. A reader's is on the line of its schema. */
  ofRole({ name, bypass, everyRow }: RoleState): boolean {
    if (this.#diff.after.readers?.roles.includes(name)) return false
    const getsEarlierTable = this.#diff.relations.some(
      ({ before, steps }) => before && steps.some((step) => step.kind === 'grant' && step.role === name),
    )
    return bypass || everyRow === true || getsEarlierTable
  }

  /** Of what `rls.grant()` gives, a sequence holds no rows, and a function may read them as its owner. */
  ofUse({ role, signature }: { readonly role: string; readonly signature?: string | null }): boolean {
    const bypasses = this.#diff.after.roles.some((r) => r.name === role && (r.bypass || r.everyRow))
    if (signature === null || bypasses) return false
    return signature !== undefined || !this.#newRoles.has(role)
  }

  of(step: Step, { before, after }: RelationDiff): boolean {
    const [was, is] = [asTable(before), asTable(after)]
    switch (step.kind) {
      case 'enter':
        return step.as === 'unprotected'
      case 'row-security':
      case 'force':
        return !step.on
      case 'grant':
        // The line of a new role has the mark, and so has that of a new unprotected table.
        return before !== undefined && !step.narrows && !this.#newRoles.has(step.role)
      case 'policy':
        if (was?.enabled && is) return is.enabled && this.#ofChange(step, was, is)
        if (is) return step.after !== undefined && was === undefined && this.#ofEntering(step.after, is)
        return step.before !== undefined && this.#ofLeaving(step.before, was as TableState)
      default:
        return false
    }
  }

  /** A table had no policies before it entered, so only what opens it to everybody is worth a mark. */
  #ofEntering(policy: PolicyState, table: TableState): boolean {
    if (this.#left.has(portable(table, policy)) || isEveryRowPolicy(policy)) return false
    if (policy.kind === 'restrictive')
      return showsOutside(policy, table) && !policy.name.includes('_through_')
    const bounded = COMMANDS.filter((command) => coversCommand(policy, command)).every((command) =>
      table.policies.some((other) => other.kind === 'restrictive' && coversCommand(other, command)),
    )
    return this.#left.size > 0 || (!bounded && ignoresCaller(policy))
  }

  /** A table that leaves is closed, unless it was renamed, or has grants and policies from elsewhere. */
  #ofLeaving(policy: PolicyState, table: TableState): boolean {
    if (policy.kind === 'permissive' || this.#entered.has(portable(table, policy))) return false
    return this.#entered.size > 0 || table.grants.length === 0
  }

  #ofChange({ before, after }: PolicyStep, was: TableState, is: TableState): boolean {
    if (after?.kind === 'permissive') {
      const roles = after.roles.filter((role) => !this.#newRoles.has(role))
      if (isEveryRowPolicy(after) && roles.every((role) => before?.roles.includes(role))) return false
      return !isMatched(after, roles, was.policies)
    }
    if (before?.kind !== 'restrictive') return false
    // A restrictive policy matters only to the roles that a permissive one admits.
    const admitted = is.policies
      .filter((policy) => policy.kind === 'permissive' && !isEveryRowPolicy(policy))
      .flatMap(({ roles }) => roles)
    const narrowed = before.roles.includes('public') && admitted.length > 0 && !admitted.includes('public')
    const bound = narrowed ? admitted : before.roles.filter((role) => !this.#oldRoles.has(role))
    return !isMatched(before, bound, is.policies)
  }
}

/** Whether fewer of the table's rows may be visible to the subqueries of other policies. */
export function hidesRows(step: Step): boolean {
  if (step.kind === 'enter') return step.as !== 'unprotected'
  if (step.kind === 'row-security' || step.kind === 'force') return step.on
  if (step.kind !== 'policy') return false
  // A policy with no `using` has no say in what is read.
  const [before, after] = [step.before, step.after].map((policy) => (policy?.using ? policy : undefined))
  if (
    before &&
    after &&
    before.kind === after.kind &&
    before.command === after.command &&
    sameClauses(before, after)
  )
    return coversCommand(after, 'select') && before.roles.join() !== after.roles.join()
  return (
    (before?.kind === 'permissive' && coversCommand(before, 'select') && !isEveryRowPolicy(before)) ||
    (after?.kind === 'restrictive' && coversCommand(after, 'select'))
  )
}
