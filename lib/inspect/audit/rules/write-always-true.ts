import { displayName } from '../../../policy/sql-text.js'
import { groupBy } from '../../group-by.js'
import { selfComparisons } from '../expression/bindings.js'
import { advice, alterClause, lines, quotePolicy } from '../fix-sql.js'
import { hasBoundary, isAlwaysTrue, SIDES } from '../guard.js'
import { at, type Rule } from '../rule.js'
import { conditionOn, tenantBindings } from '../tenancy.js'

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
        .filter(({ clause }) => isAlwaysTrue(clause) && selfComparisons(clause.expression).length === 0)

      for (const [name, uses] of groupBy(open, ({ clause }) => clause.policy.name)) {
        const [tenant] = tenantBindings(subject, access)
        const clauses = subject
          .clauses(table)
          .filter((clause) => clause.policy.name === name && isAlwaysTrue(clause))
        yield {
          ...at(access, table),
          detail: name,
          message: `Policy "${name}" is always true, so ${displayName(actor.role)} can ${uses.map(({ command }) => command).join(', ')} any tenant's rows.`,
          fix: tenant
            ? lines(
                ...clauses.map((clause) =>
                  alterClause(table, clause, conditionOn(subject.guard(access, 'select'), tenant.column)),
                ),
              )
            : lines(
                advice("Give it a condition on the row's owner, or else:"),
                ...clauses.map(({ policy }) => `drop ${quotePolicy(policy, table)};`),
              ),
        }
      }
    }
  },
}
