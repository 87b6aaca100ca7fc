import { displayName } from '../base/sql-text.js'
import { BYPASS_SETTING } from '../context/context-field.js'
import { isEveryRowPolicy } from '../policy/every-row-policies.js'
import {
  COMMANDS,
  type PolicyState,
  type RoleState,
  type SecurityState,
  type TableState,
} from '../policy/security-state.js'
import { BYPASS_POLICY } from '../policy/setting-bypass.js'
import type { FunctionDiff } from './diff-functions.js'
import { asTable, type RelationDiff, type StateDiff, type Step } from './diff-states.js'
import { type GrantStep, reach } from './grant-steps.js'
import { bodiesCalled } from './inverse-reads.js'
import { coversCommand } from './widening.js'

const SETTING = /current_setting\('([^']+)'(?:, true\), ''\)::(\w+(?:\[\])?))?/g

/** The types that take every value of another. */
const WIDER: Readonly<Record<string, readonly string[]>> = {
  integer: ['bigint', 'numeric'],
  bigint: ['numeric'],
  date: ['timestamptz'],
}

function settingsIn(texts: readonly string[]): { name: string; type: string | undefined }[] {
  return texts
    .flatMap((text) => [...text.matchAll(SETTING)])
    .map(([, name = '', type]) => ({ name, type }))
    .filter(({ name }) => name !== BYPASS_SETTING)
}

function textsOf({ tables, functions = [] }: SecurityState): string[] {
  return [
    ...tables.flatMap(({ policies }) => policies.map(({ using, withCheck }) => `${using} ${withCheck}`)),
    ...tables.flatMap(({ defaults }) => defaults.map(({ expression }) => expression)),
    ...functions.map(({ body }) => body),
  ]
}

function takes(type: string, earlier: string): boolean {
  const [element, was] = [type.replace('[]', ''), earlier.replace('[]', '')]
  const sameShape = type.endsWith('[]') === earlier.endsWith('[]')
  return sameShape && (element === was || element === 'text' || (WIDER[was]?.includes(element) ?? false))
}

/**
 * During a deploy, the earlier release runs against the migrated database. This says what a step takes away
 * that the earlier release may rely on. Each answer completes "A release that …".
 */
export class BreakingChanges {
  readonly #after: SecurityState
  readonly #known = new Map<string, string | undefined>()
  readonly #appRole: string | undefined
  readonly #named: readonly string[]
  readonly #readers: readonly string[]
  /** The line of a role that leaves speaks for all that it loses. */
  readonly #oldRoles: ReadonlySet<string>

  constructor({ before, after }: StateDiff, named: readonly string[]) {
    this.#after = after
    this.#named = named
    this.#readers = before.readers?.roles ?? []
    for (const { name, type } of settingsIn(textsOf(before)))
      this.#known.set(name, type ?? this.#known.get(name))
    this.#appRole = before.roles.find(({ bypass, everyRow }) => !bypass && !everyRow)?.name
    this.#oldRoles = new Set(
      before.roles.map(({ name }) => name).filter((name) => !after.roles.some((r) => r.name === name)),
    )
  }

  of(step: Step, diff: RelationDiff): string | undefined {
    const [was, is] = [asTable(diff.before), asTable(diff.after)]
    if (step.kind === 'leave') {
      const closes =
        step.as === 'protected' || diff.before?.grants.some(({ role }) => !this.#oldRoles.has(role))
      return closes && !diff.after ? 'uses it under this name will be refused' : undefined
    }
    if (!diff.before || !diff.after) return undefined
    switch (step.kind) {
      case 'revoke':
        return this.#ofRevoke(step, diff)
      case 'row-security':
        return step.on ? 'uses it without a context will get no rows, or be refused' : undefined
      case 'force':
        return step.on && was?.enabled && was.grants.length === 0
          ? 'uses it as its owner will get fewer rows'
          : undefined
      case 'default':
        return step.expression === null
          ? `leaves ${displayName(step.column)} out of its inserts will be refused`
          : undefined
      case 'policy':
        return was && is?.enabled ? this.#ofPolicy(step.before, step.after, was, is) : undefined
      default:
        return undefined
    }
  }

  ofLostRole({ name }: RoleState): string | undefined {
    if (this.#readers.includes(name)) return undefined
    const unless = this.#named.includes(name) ? ', until you grant it what it needs' : ''
    return `switches to the role ${displayName(name)} will be refused${unless}`
  }

  /** A schema, sequence or function of `rls.grant()`. */
  ofLostUse(role: string): string | undefined {
    return this.#oldRoles.has(role) ? undefined : 'uses it will be refused'
  }

  /** Only policies call a membership's functions, and they change in the same migration. */
  ofFunction({ before, after }: FunctionDiff): string | undefined {
    if (!before) return undefined
    const retyped = before.signature !== after?.signature || before.returns !== after.returns
    if (retyped && !before.lists) return 'calls it itself may fail'
    return after && this.#ofContext(after.body)
  }

  /** Whether SQL that the earlier release's queries will run needs a context that it may not send. */
  #ofContext(sql: string): string | undefined {
    for (const { name, type } of settingsIn([sql, ...bodiesCalled(sql, this.#after, true)])) {
      const earlier = this.#known.get(name)
      if (!this.#known.has(name)) return `does not set ${name} will get no rows, with no error, or be refused`
      if (type && earlier && !takes(type, earlier))
        return `sets ${name} as ${earlier}, not ${type}, will fail`
    }
    return undefined
  }

  #ofRevoke({ role, privileges }: GrantStep, { before, after }: RelationDiff): string | undefined {
    if (this.#oldRoles.has(role)) return undefined
    const [was, is] = [before, after].map((relation) => relation?.grants.find((grant) => grant.role === role))
    const lost = privileges.flatMap((command) => {
      const [old, now] = [reach(was, command), reach(is, command)]
      if (now === 'table' || (old !== 'table' && old.every((column) => now.includes(column)))) return []
      return now.length === 0
        ? command
        : `${command} on other columns than ${now.map(displayName).join(', ')}`
    })
    return lost.length > 0 ? `needs ${lost.join(' or ')} will be refused` : undefined
  }

  #ofPolicy(
    before: PolicyState | undefined,
    after: PolicyState | undefined,
    was: TableState,
    is: TableState,
  ): string | undefined {
    if (before && isEveryRowPolicy(before)) return undefined
    if (before?.name === BYPASS_POLICY && before.using !== after?.using)
      return 'bypasses by the setting will get no rows, with no error'
    const closed = before?.kind === 'permissive' ? this.#closed(before, is) : []
    if (closed.length > 0) return `needs ${closed.join(' or ')} will get no rows, or be refused`

    // One more permissive policy takes nothing away, unless it stands in for another.
    const replaces = was.policies.some(
      ({ name, kind }) => kind === 'permissive' && !is.policies.some((policy) => policy.name === name),
    )
    if (!after || (after.kind === 'permissive' && !before && !replaces && was.enabled)) return undefined
    return this.#ofContext(`${after.using} ${after.withCheck}`)
  }

  /** The commands that a permissive policy opened to some role, and that none opens to it now. */
  #closed(policy: PolicyState, table: TableState): string[] {
    const roles = policy.roles
      .map((role) => (role === 'public' ? (this.#appRole ?? role) : role))
      .filter((role) => !this.#oldRoles.has(role))
    const opening = table.policies.filter(({ kind, name }) => kind === 'permissive' && name !== BYPASS_POLICY)
    const isOpen = (command: PolicyState['command'], role: string): boolean =>
      opening.some(
        (open) =>
          coversCommand(open, command) && (open.roles.includes('public') || open.roles.includes(role)),
      )
    return COMMANDS.filter(
      (command) => coversCommand(policy, command) && roles.some((role) => !isOpen(command, role)),
    )
  }
}
