import { bindingsOf, selfComparisons } from '../../../analysis/expression/bindings.js'
import { admitsAnyUser, hasBoundary, isAlwaysTrue, SIDES } from '../../../analysis/guard.js'
import { conditionOn, TENANT_NAME, tenantBindings } from '../../../analysis/tenancy.js'
import { groupBy } from '../../../base/group-by.js'
import { displayName, sqlComment } from '../../../base/sql-text.js'
import { alterClause, lines, quotePolicy } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** A table whose rows are nobody's may well be for every user to edit. */
function hasOwners(subject: Subject, { table }: Access): boolean {
  return (
    table.columns.some(({ name }) => TENANT_NAME.test(name)) ||
    subject.clauses(table).some(({ expression }) => bindingsOf(expression).length > 0)
  )
}

export const writeAlwaysTrue: Rule = {
  name: 'write-always-true',
  severity: 'error',
  summary: 'A permissive policy is always true for a write, with no restrictive boundary around it.',
  *judge(subject) {
    for (const access of subject.filtered) {
      const { table, actor } = access
      // The check of an update is for write-check-drops-tenant.
      const writes = subject
        .guards(access)
        .filter(({ command, side }) => command !== 'select' && side === SIDES[command][0])
      const open = writes
        .filter((guard) => !hasBoundary(guard))
        .flatMap(({ permissive, command }) => permissive.map((clause) => ({ clause, command })))
        .filter(({ clause }) => admitsAnyUser(clause) && selfComparisons(clause.expression).length === 0)
        // Any user may start a team. An insert among others' rows is for write-check-drops-tenant.
        .filter(
          ({ clause, command }) =>
            isAlwaysTrue(clause) || (command !== 'insert' && hasOwners(subject, access)),
        )

      for (const [name, uses] of groupBy(open, ({ clause }) => clause.policy.name)) {
        const [tenant] = tenantBindings(subject, access)
        const clauses = subject
          .clauses(table)
          .filter((clause) => clause.policy.name === name && admitsAnyUser(clause))
        const when = clauses.some(isAlwaysTrue) ? 'always true' : 'true for anyone who is signed in'
        yield {
          ...at(access, table),
          detail: name,
          message: `Policy "${name}" is ${when}, so ${displayName(actor.role)} can ${uses.map(({ command }) => command).join(', ')} any tenant's rows.`,
          fix: tenant
            ? lines(
                ...clauses.map((clause) =>
                  alterClause(table, clause, conditionOn(subject.guard(access, 'select'), tenant.column)),
                ),
              )
            : lines(
                sqlComment("Give it a condition on the row's owner, or else:"),
                ...clauses.map(({ policy }) => `drop ${quotePolicy(policy, table)};`),
              ),
        }
      }
    }
  },
}
