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
import { admitsAnyUser, type Guard, hasBoundary, isAlwaysTrue } from '../../../analysis/guard.js'
import { isUniqueAlone } from '../../../analysis/keys.js'
import {
  canChoose,
  conditionOn,
  sameTenant,
  TENANT_NAME,
  tenantBindings,
  writesOf,
} from '../../../analysis/tenancy.js'
import { displayName } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { alterClause } from '../fix-sql.js'
import { at, type Fault, type Rule } from '../rule.js'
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

/** The select policies hide this from a statement with a WHERE, but not from one without. */
function* judgeReach(subject: Subject, access: Access, command: 'update' | 'delete'): Iterable<Fault> {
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
      ...at(access, access.table),
      detail: clause.policy.name,
      message: `Policy "${clause.policy.name}" does not check ${displayName(tenant.column)}, which decides whose row it is, so ${displayName(access.actor.role)} can ${command} other tenants' rows with a statement that has no WHERE.`,
      fix: alterClause(access.table, clause, `(${clause.text}) and (${conditionOn(reads, tenant.column)})`),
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

function* judgeCommand(subject: Subject, access: Access, command: 'insert' | 'update'): Iterable<Fault> {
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
      const condition = conditionOn(reads, read.column)
      const text = isAlwaysTrue(clause) ? condition : `${clause.text} and (${condition})`
      yield {
        ...at(access, table),
        detail: clause.policy.name,
        message: `Policy "${clause.policy.name}" does not check ${displayName(read.column)}, which decides whose row it is, so ${displayName(access.actor.role)} can ${command === 'insert' ? 'insert a row for' : 'move a row to'} another tenant.`,
        fix: alterClause(table, { ...clause, side: 'withCheck' }, text),
      }
    }
  }
}

export const writeCheckDropsTenant: Rule = {
  name: 'write-check-drops-tenant',
  severity: 'error',
  summary: 'A policy for a write leaves out the tenant column that reads require.',
  *judge(subject) {
    for (const access of subject.filtered) {
      const writes = writesOf(subject, access)
      if (writes.includes('update')) yield* judgeReach(subject, access, 'update')
      if (access.commands.includes('delete')) yield* judgeReach(subject, access, 'delete')
      for (const command of writes) yield* judgeCommand(subject, access, command)
    }
  },
}
