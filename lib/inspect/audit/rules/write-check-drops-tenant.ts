import {
  type Binding,
  bindingsOf,
  branchesOf,
  dependsOnCaller,
  requiredBindings,
  rowColumns,
  selfComparisons,
} from '../../../analysis/expression/bindings.js'
import {
  type Expression,
  spelling,
  termsOf,
  unwrap,
  withoutCasts,
} from '../../../analysis/expression/expression.js'
import { operands } from '../../../analysis/expression/split-condition.js'
import { admitsAnyUser, type Clause, type Guard, hasBoundary, isAlwaysTrue } from '../../../analysis/guard.js'
import { isUniqueAlone } from '../../../analysis/keys.js'
import { canChoose, sameTenant, TENANT_NAME, tenantBindings, writesOf } from '../../../analysis/tenancy.js'
import { groupBy } from '../../../base/group-by.js'
import { displayName } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { addPolicy, advice, alterClause, lines } from '../fix-sql.js'
import { forgedOwners, type LooseWrite, sharedRowWrites, takeovers } from '../loose-writes.js'
import { ownerCondition } from '../owner-condition.js'
import { soundsPublic } from '../public-reads.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** Whether a check's binding does the work of the one that reads require. */
function standsFor(written: Binding, read: Binding, table: Relation): boolean {
  // Messages are written where `sender` is the caller, and read where `recipient` is. Both compare with one value.
  if (sameTenant(written, read)) return true
  return table.foreignKeys.some(
    ({ columns }) => columns.includes(written.column) && columns.includes(read.column),
  )
}

/** Whether whoever passes `branch` may read the row anyway, as an administrator may. */
function impliesRead(branch: Expression, reads: Expression[]): boolean {
  const terms = termsOf('and', branch).map(spelling)
  return reads.some((read) => termsOf('and', read).every((term) => terms.includes(spelling(term))))
}

/** The role that a term such as `current_user = 'importer'` or `pg_has_role('importer', …)` asks for. */
function roleAskedFor(term: Expression): Expression | undefined {
  if (term.kind === 'call')
    return term.name === 'pg_has_role' ? term.inputs.map(withoutCasts).at(-2) : undefined
  const sides = term.kind === 'operator' && term.name === '=' ? term.args.map(withoutCasts) : []
  return sides.some(({ kind }) => kind === 'user') ? sides.find(({ kind }) => kind !== 'user') : undefined
}

function isForAnotherRole(branch: Expression, { graph }: Subject, { actor }: Access): boolean {
  return termsOf('and', branch).some((term) => {
    const role = roleAskedFor(unwrap(term))
    if (role?.kind !== 'constant') return false
    return !actor.identity.holds.has(`${role.value}`) && !graph.becomes(actor.role).has(`${role.value}`)
  })
}

const omits = (column: string): string =>
  `does not check ${displayName(column)}, which decides whose row it is`

/** The select policies hide this from a statement with a WHERE, but not from one without. */
function* judgeReach(subject: Subject, access: Access, command: 'update' | 'delete'): Iterable<LooseWrite> {
  const reach = subject.guard(access, command)
  const tenant = tenantBindings(subject, access).find(({ equals, lookup }) => equals || lookup)
  if (!tenant || hasBoundary(reach)) return
  const reads = subject.guard(access, 'select')
  const readBranches = hasBoundary(reads)
    ? []
    : reads.permissive.flatMap(({ expression }) => branchesOf(expression))
  // Where rows belong to users, a branch that asks only for the caller's rank is for moderators, who may change
  // anybody's rows. Where they belong to tenants, an administrator of one must not reach the rows of another.
  const drops = (branch: Expression): boolean =>
    bindingsOf(branch).length === 0 &&
    !rowColumns(branch).includes(tenant.column) &&
    (!dependsOnCaller(branch) || TENANT_NAME.test(tenant.column)) &&
    !impliesRead(branch, readBranches) &&
    !isForAnotherRole(branch, subject, access)

  for (const clause of reach.permissive) {
    // The rules write-always-true and self-comparison report these.
    if (admitsAnyUser(clause) || selfComparisons(clause.expression).length > 0) continue
    if (!branchesOf(clause.expression).some(drops)) continue
    yield {
      clause,
      command,
      side: 'using',
      owner: { column: tenant.column, guard: reads },
      fault: omits(tenant.column),
      harm: `${command} other tenants' rows with a statement that has no WHERE`,
    }
  }
}

/** The bindings that a new row has to keep, and the guard that they come from. */
function tenantsOf(subject: Subject, access: Access, command: 'insert' | 'update'): [Binding[], Guard] {
  const bindings = tenantBindings(subject, access)
  if (bindings.length > 0 || command === 'insert') return [bindings, subject.guard(access, 'select')]
  // A table that anyone may read still has owners, if its updates are limited to them.
  const updates = subject.guard(access, 'update')
  return [hasBoundary(updates) ? [] : requiredBindings(updates.whole), updates]
}

function* judgeCommand(subject: Subject, access: Access, command: 'insert' | 'update'): Iterable<LooseWrite> {
  const { table } = access
  const check = subject.guard(access, command, 'withCheck')
  const fenced = check.restrictive.flatMap(({ expression }) => requiredBindings(expression))
  // The rules write-always-true and self-comparison report the clauses that are left out here.
  const open = hasBoundary(check) ? [] : subject.guard(access, command).permissive.filter(isAlwaysTrue)
  const clauses = check.permissive.filter(
    ({ policy, expression }) =>
      !open.some((c) => c.policy === policy) && selfComparisons(expression).length === 0,
  )

  const [tenants, reads] = tenantsOf(subject, access, command)
  for (const read of tenants) {
    const keeps = (bindings: Binding[]): boolean =>
      bindings.some((binding) => standsFor(binding, read, table))
    // A column that is unique cannot be given the value that another tenant's row has.
    if (keeps(fenced) || isUniqueAlone(table, read.column) || !canChoose(access, command, read.column))
      continue
    // `level <= clearance` ranks rows, and names no owner.
    if (!read.equals && !read.lookup) continue
    const readBranches = [...reads.permissive, ...reads.restrictive]
      .filter(
        ({ policy, expression }) =>
          keeps(bindingsOf(expression)) || (policy.kind === 'permissive' && !hasBoundary(reads)),
      )
      .flatMap(({ expression }) => branchesOf(expression))
      .filter(dependsOnCaller)
    const isLoose = (term: Expression): boolean =>
      termsOf('or', term).length > 1
        ? branchesOf(term).some((branch) => !rowColumns(branch).includes(read.column) && drops(branch))
        : !keeps(bindingsOf(term))
    const drops = (branch: Expression): boolean =>
      (!keeps(bindingsOf(branch)) || termsOf('and', branch).every(isLoose)) &&
      !impliesRead(branch, readBranches) &&
      !isForAnotherRole(branch, subject, access)

    for (const clause of clauses.filter(({ expression }) => branchesOf(expression).some(drops))) {
      yield {
        clause,
        command,
        side: 'withCheck',
        owner: { column: read.column, guard: reads },
        fault: omits(read.column),
        harm: `${command === 'insert' ? 'insert a row for' : 'move a row to'} another tenant`,
      }
    }
  }
}

function looseWrites(subject: Subject, access: Access): LooseWrite[] {
  const writes = writesOf(subject, access)
  return [
    ...sharedRowWrites(subject, access),
    ...(writes.includes('update') ? judgeReach(subject, access, 'update') : []),
    ...(access.commands.includes('delete') ? judgeReach(subject, access, 'delete') : []),
    ...writes.flatMap((command) => [...judgeCommand(subject, access, command)]),
    ...takeovers(subject, access),
    ...forgedOwners(subject, access),
  ]
}

function narrowed(clause: Clause, conditions: readonly string[]): string {
  const [only, ...more] = conditions
  const replaces =
    only && more.length === 0 && (isAlwaysTrue(clause) || operands(clause.text, 'or').includes(only))
  return replaces ? only : [clause.text, ...conditions].map((sql) => `(${sql})`).join(' and ')
}

/** One script for all that is wrong with a policy, since a fix of one side alone would leave the other open. */
function mend(subject: Subject, table: Relation, faults: readonly LooseWrite[]): string {
  const conditions = new Map(
    faults.map((fault) => [fault, fault.owner && ownerCondition(subject, table, fault.owner)]),
  )
  if ([...conditions.values()].includes(undefined))
    return advice(
      "Have the policy's writes require that the row be the caller's. Keep any wider branch in a policy for select.",
    )
  const conditionsOf = (some: readonly LooseWrite[]): string[] => [
    ...new Set(some.flatMap((fault) => conditions.get(fault) ?? [])),
  ]
  const statements = [...groupBy(faults, ({ side }) => side).values()].flatMap((same) => {
    const { clause, side } = same[0] as LooseWrite
    const { policy } = clause
    const alter = alterClause(table, { policy, side }, narrowed(clause, conditionsOf(same)))
    // The USING of a policy for all commands serves reads too, and those have to stay as they are.
    if (policy.command !== 'all' || side === 'withCheck') return alter
    if (policy.kind === 'permissive')
      return [addPolicy(table, policy, 'select', `using (${clause.text})`), alter]
    return (['update', 'delete'] as const).map((command) =>
      addPolicy(table, policy, command, `using (${conditionsOf(same).join(' and ')})`),
    )
  })
  return lines(...statements)
}

export const writeCheckDropsTenant: Rule = {
  name: 'write-check-drops-tenant',
  severity: 'error',
  summary: "A policy for a write reaches others' rows, or lets a new row be somebody else's.",
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const [name, faults] of groupBy(
        looseWrites(subject, access),
        ({ clause }) => clause.policy.name,
      )) {
        const { clause, fault } = faults[0] as LooseWrite
        const harms = [...groupBy(faults, ({ command }) => command).values()].map(([first]) => first?.harm)
        const isMeant = clause.policy.command === 'insert' && soundsPublic(name)
        yield {
          ...at(access, access.table),
          ...(isMeant && { severity: 'warning' }),
          detail: name,
          message: `Policy "${name}" ${fault}, so ${displayName(access.actor.role)} can ${harms.join(', and ')}.`,
          fix: isMeant
            ? advice(
                'If strangers are meant to add rows, as through a contact form, ignore this finding with that reason.',
              )
            : mend(subject, access.table, faults),
        }
      }
    }
  },
}
