import { displayRelation, sqlComment } from '../../../base/sql-text.js'
import { findCircle } from '../policy-circles.js'
import { at, type Rule } from '../rule.js'

export const policyRecursion: Rule = {
  name: 'policy-recursion',
  severity: 'warning',
  summary: 'Policies read each other in a circle, so statements fail.',
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const clause of subject.clausesInUse(access)) {
        const circle = findCircle(subject, access, clause)
        if (!circle) continue
        yield {
          ...at(access, access.table),
          detail: clause.policy.name,
          message: `Policy "${clause.policy.name}" leads back to its own table (${[access.table, ...circle].map(displayRelation).join(' reads ')}), so statements fail with infinite recursion.`,
          cause: {
            key: [...new Set(circle.map(({ id }) => id))].sort().join(),
            message: `Policies lead back to their own table (${[access.table, ...circle].map(displayRelation).join(' reads ')}), so statements fail with infinite recursion.`,
          },
          fix: sqlComment(
            'Move one lookup into a security definer function whose owner skips the policies of the table that it reads: one with BYPASSRLS, or its owner without FORCE.',
          ),
        }
      }
    }
  },
}
