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
  partsOf,
  spelling,
  termsOf,
  unwrap,
  withoutCasts,
} from '../../../analysis/expression/expression.js'
import { lookupsOf } from '../../../analysis/expression/lookups.js'
import { pinsOf } from '../../../analysis/expression/pinned-values.js'
import { picksCallers } from '../../../analysis/expression/ways.js'
import { admitsAnyUser, type Guard, hasBoundary, isAlwaysTrue } from '../../../analysis/guard.js'
import { isUniqueAlone } from '../../../analysis/keys.js'
import { canChoose, sameTenant, TENANT_NAME, tenantBindings, writesOf } from '../../../analysis/tenancy.js'
import { groupBy } from '../../../base/group-by.js'
import { displayName } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { advice, unlessDeclared } from '../fix-sql.js'
import { mendWrites } from '../loose-write-fix.js'
import { forgedOwners, type LooseWrite, sharedRowWrites, takeovers } from '../loose-writes.js'
import { failsToRun, LATENT } from '../policy-circles.js'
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

const constantsIn = (expression: Expression): unknown[] =>
  partsOf(expression).flatMap((part) => (part.kind === 'constant' ? part.value : []))

/** Whether whoever passes `branch` may read the row anyway, as an administrator may. */
function impliesRead(branch: Expression, reads: Expression[]): boolean {
  const terms = termsOf('and', branch).map(spelling)
  // `rank() = 'admin'` is one case of `rank() in ('admin', 'owner')`, however the two are spelt.
  const isCaseOf = (read: Expression): boolean =>
    [branch, read].every(
      (side) => rowColumns(side).length === 0 && picksCallers(side) && termsOf('and', side).length === 1,
    ) &&
    constantsIn(branch).length > 0 &&
    constantsIn(branch).every((text) => constantsIn(read).includes(text))
  return reads.some(
    (read) => isCaseOf(read) || termsOf('and', read).every((term) => terms.includes(spelling(term))),
  )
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

/** Such as `org_id is null and is_staff()`: chosen callers look after the rows that belong to no tenant. */
function writesSharedRows(branch: Expression, column: string): boolean {
  const terms = termsOf('and', branch)
  return (
    pinsOf({ terms }).has(column) && terms.some((term) => picksCallers(term) && bindingsOf(term).length === 0)
  )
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
      !isForAnotherRole(branch, subject, access) &&
      !writesSharedRows(branch, read.column) &&
      // Whoever has a right to this very row, as a team's admin has to the team, may hand it over.
      !(
        command === 'update' &&
        !TENANT_NAME.test(read.column) &&
        bindingsOf(branch).some(({ column, lookup }) => lookup && isUniqueAlone(table, column))
      )

    for (const clause of clauses.filter(({ expression }) => branchesOf(expression).some(drops))) {
      const staysInside =
        read.direct &&
        !TENANT_NAME.test(read.column) &&
        requiredBindings(clause.expression).some(({ column }) =>
          tenants.some((team) => team.lookup && team.column === column),
        )
      yield {
        clause,
        command,
        side: 'withCheck',
        owner: { column: read.column, guard: reads },
        fault: omits(read.column),
        harm: `${command === 'insert' ? 'insert a row for' : 'move a row to'} another ${staysInside ? 'member' : 'tenant'}`,
        staysInside,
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
        const isMeant =
          (clause.policy.command === 'insert' && soundsPublic(name)) ||
          faults.every(({ staysInside }) => staysInside)
        const fails = failsToRun(subject, access, clause)
        const message = `Policy "${name}" ${fault}, so ${displayName(access.actor.role)} can ${harms.join(', and ')}.${fails ? LATENT : ''}`
        // A table of members that anybody may add to is one fault, which the other rule explains better.
        const addsMembers = faults.every(
          ({ side, owner }) =>
            side === 'withCheck' &&
            owner &&
            lookupsOf(owner.guard.whole).some(({ table }) => table === access.table),
        )
        yield {
          ...at(access, access.table),
          ...(addsMembers && { cause: { rule: 'trusted-table-writable', key: access.table.id, message } }),
          ...((isMeant || fails) && { severity: 'warning' }),
          detail: name,
          message,
          fix: isMeant
            ? advice(
                "Have the check require that the row be the caller's. If users are meant to write for others, as through a contact form or when they assign a task, ignore this finding with that reason.",
              )
            : unlessDeclared(
                subject.declared(access.table),
                access.table,
                mendWrites(subject, access.table, faults),
              ),
        }
      }
    }
  },
}
