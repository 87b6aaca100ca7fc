import { selfComparisons } from '../../../analysis/expression/bindings.js'
import { admitsAnyUser, type Clause, hasBoundary, isAlwaysTrue, SIDES } from '../../../analysis/guard.js'
import { isUniqueAlone } from '../../../analysis/keys.js'
import { groupBy } from '../../../base/group-by.js'
import { displayName } from '../../../base/sql-text.js'
import type { Severity } from '../../../check/finding.js'
import type { Command } from '../../../policy/security-state.js'
import { advice, alterClause, lines, unlessDeclared } from '../fix-sql.js'
import { newCondition, ownerCondition } from '../owner-condition.js'
import { soundsPublic } from '../public-reads.js'
import { allBindings, ownedParents, ownersOf, startsTenant } from '../row-owner.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

const ANONYMOUS_ROLE = /^public$|(^|_)anon(ymous)?(_|$)/
const USER_COLUMN = /^(user|owner)_?id$|^owner$/i

interface Use {
  readonly clause: Clause
  readonly command: Command
}

/** How grave it is that any user passes, if it is a fault at all. That depends on whose the rows are. */
function gravity(
  subject: Subject,
  access: Access,
  { clause, command }: Use,
  hasTenants: boolean,
): Severity | undefined {
  const { table, actor } = access
  const bindings = allBindings(subject, table)
  const isOwned =
    bindings.length > 0 ||
    subject.tenantColumn(table) !== undefined ||
    ownedParents(subject, table).length > 0
  if (command === 'insert') {
    // Any user may start a team. An insert that asks for a user is for write-check-drops-tenant.
    const startsOne = bindings.length > 0 && bindings.every((binding) => startsTenant(table, binding))
    if (!isOwned || startsOne || !isAlwaysTrue(clause)) return undefined
    // Where each user has one row, only that of a user who has none yet can be forged.
    const isTaken = bindings.length > 0 && bindings.every(({ column }) => isUniqueAlone(table, column))
    const isMeant = clause.policy.command === 'insert' && soundsPublic(clause.policy.name)
    return isTaken || isMeant ? 'warning' : 'error'
  }
  if (isOwned) return 'error'
  if (!isAlwaysTrue(clause)) return undefined
  if (ANONYMOUS_ROLE.test(actor.role)) return 'error'
  // Where no table has owners, all users are meant to share all rows.
  return hasTenants || table.columns.some(({ name }) => USER_COLUMN.test(name)) ? 'warning' : undefined
}

function mend(subject: Subject, access: Access, clauses: readonly Clause[]): string {
  const { table } = access
  const [owner, ...more] = ownersOf(subject, access)
  const condition = owner
    ? more.length === 0 && ownerCondition(subject, table, owner)
    : newCondition(subject, access)
  return condition
    ? lines(...clauses.map((clause) => alterClause(table, clause, condition)))
    : advice('Give the policy a condition on who may make these writes.')
}

export const writeAlwaysTrue: Rule = {
  name: 'write-always-true',
  severity: 'error',
  summary: 'A permissive policy is always true for a write, with no restrictive boundary around it.',
  *judge(subject) {
    const hasTenants = subject.catalog.relations.some((table) => allBindings(subject, table).length > 0)
    for (const access of subject.filtered) {
      const { table, actor } = access
      const open = subject
        .guards(access)
        // The check of an update is for write-check-drops-tenant.
        .filter(
          (guard) =>
            guard.command !== 'select' && guard.side === SIDES[guard.command][0] && !hasBoundary(guard),
        )
        .flatMap(({ permissive, command }) => permissive.map((clause) => ({ clause, command })))
        .filter(({ clause }) => admitsAnyUser(clause) && selfComparisons(clause.expression).length === 0)
        .map((use) => ({ ...use, severity: gravity(subject, access, use, hasTenants) }))
        .filter(({ severity }) => severity !== undefined)

      for (const [name, uses] of groupBy(open, ({ clause }) => clause.policy.name)) {
        const clauses = subject
          .clauses(table)
          .filter((clause) => clause.policy.name === name && admitsAnyUser(clause))
        const when = clauses.some(isAlwaysTrue) ? 'always true' : 'true for anyone who is signed in'
        const role = displayName(actor.role)
        const severity = uses.some((use) => use.severity === 'error') ? 'error' : 'warning'
        const whose = severity === 'error' && hasTenants ? "any tenant's rows" : 'any row'
        yield {
          ...at(access, table),
          severity,
          detail: name,
          message: `Policy "${name}" is ${when}, so ${role} can ${uses.map(({ command }) => command).join(', ')} ${whose}.`,
          fix: unlessDeclared(subject.declared(access.table), access.table, mend(subject, access, clauses)),
          cause: {
            key: table.id,
            message: `Several of its policies for writes admit any user, so ${role} can write ${whose}.`,
          },
        }
      }
    }
  },
}
