import { displayName } from '../../../policy/sql-text.js'
import {
  type Binding,
  bindingsOf,
  branchesOf,
  dependsOnCaller,
  requiredBindings,
  selfComparisons,
} from '../expression/bindings.js'
import { type Expression, spelling, termsOf } from '../expression/expression.js'
import { alterClause } from '../fix-sql.js'
import { type Guard, hasBoundary, isAlwaysTrue } from '../guard.js'
import { at, type Fault, type Rule } from '../rule.js'
import type { Relation } from '../snapshot/snapshot.js'
import { isUniqueAlone } from '../snapshot/snapshot-index.js'
import type { Access, Subject } from '../subject.js'
import { canChoose, conditionOn, tenantBindings, writesOf } from '../tenancy.js'

/** Whether a check's binding does the work of the one that reads require. */
function standsFor(written: Binding, read: Binding, table: Relation): boolean {
  if (written.column === read.column) return true
  if (
    table.foreignKeys.some(({ columns }) => columns.includes(written.column) && columns.includes(read.column))
  ) {
    return true
  }
  // A sender writes what a recipient reads: the same person, in another column.
  const [a, b] = [written, read].map(({ equals, direct }) => direct && equals && spelling(equals))
  return Boolean(a) && a === b
}

/** Whether whoever passes `branch` may read the row anyway, as an administrator may. */
function impliesRead(branch: Expression, reads: Expression[]): boolean {
  const terms = termsOf('and', branch).map(spelling)
  return reads.some(
    (read) => dependsOnCaller(read) && termsOf('and', read).every((t) => terms.includes(spelling(t))),
  )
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
  // write-always-true and self-comparison have the others.
  const open = hasBoundary(check) ? [] : subject.guard(access, command).permissive.filter(isAlwaysTrue)
  const clauses = check.permissive.filter(
    ({ policy, expression }) =>
      !open.some((c) => c.policy === policy) && selfComparisons(expression).length === 0,
  )

  const [tenants, reads] = tenantsOf(subject, access, command)
  for (const read of tenants) {
    const keeps = (bindings: Binding[]): boolean =>
      bindings.some((binding) => standsFor(binding, read, table))
    // A key of its own cannot be given another tenant's value.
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
    const drops = (branch: Expression): boolean =>
      !keeps(bindingsOf(branch)) && !impliesRead(branch, readBranches)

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
  summary: 'A write check leaves out the tenant column that reads require.',
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const command of writesOf(subject, access)) yield* judgeCommand(subject, access, command)
    }
  },
}
