import { displayRoutine } from '../../../analysis/access/actor.js'
import { selfComparisons } from '../../../analysis/expression/bindings.js'
import { routineWith } from '../../../analysis/expression/expression.js'
import { displayName, sqlComment } from '../../../base/sql-text.js'
import { failsToRun, LATENT } from '../policy-circles.js'
import { at, type Rule } from '../rule.js'

export const selfComparison: Rule = {
  name: 'self-comparison',
  severity: 'error',
  summary: 'A policy compares a column with itself.',
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const clause of subject.clausesInUse(access)) {
        const { policy, expression } = clause
        for (const { name, source } of selfComparisons(expression)) {
          const column = `${displayName(source.alias)}.${displayName(name)}`
          const routine = routineWith(expression, (body) => selfComparisons(body).length > 0)
          const fails = failsToRun(subject, access, clause)
          yield {
            ...at(access, access.table),
            ...(fails && { severity: 'warning' }),
            detail: policy.name,
            message: `Policy "${policy.name}" compares ${column} with itself, which holds for every tenant's rows.${fails ? LATENT : ''}`,
            cause: routine && {
              key: routine.id,
              message: `${displayRoutine(routine)}, which policies of these tables call, compares ${column} with itself, which holds for every tenant's rows.`,
            },
            fix: sqlComment(
              source.judged
                ? `Compare ${column} with the context.`
                : `A bare name binds to the innermost table, even where a function has a parameter of that name. Qualify one side, as in ${displayName(access.table.name)}.${displayName(name)}, or rename the parameter.`,
            ),
          }
        }
      }
    }
  },
}
