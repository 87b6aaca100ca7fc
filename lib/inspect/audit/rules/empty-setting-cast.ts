import { displayRoutine } from '../../../analysis/access/actor.js'
import { BAD_CAST, evaluate } from '../../../analysis/expression/evaluate.js'
import { routineWith, withoutCasts } from '../../../analysis/expression/expression.js'
import { rewriteCalls, writtenParts } from '../../../analysis/expression/rewrite-calls.js'
import type { Clause } from '../../../analysis/guard.js'
import { groupBy } from '../../../base/group-by.js'
import { sqlComment } from '../../../base/sql-text.js'
import type { Relation, Routine } from '../../../catalog/catalog.js'
import { alterClause, lines } from '../fix-sql.js'
import { at, type Cause, type Rule } from '../rule.js'

const CURE = "nullif(current_setting(…), '') before the cast"

const HARM =
  "a setting that reads as '' once a transaction has set it, so a later statement with no context fails on that connection."

/** The innermost function that holds the cast, if the policy does not hold it itself. */
function castingRoutine({ expression }: Clause): Routine | undefined {
  return routineWith(expression, (body) => evaluate(body, 'empty') === BAD_CAST)
}

function mend(table: Relation, clause: Clause): string {
  const written = writtenParts(clause.expression)
  const settings = written
    .filter((part) => part.kind === 'cast' && evaluate(part, 'empty') === BAD_CAST)
    .map(withoutCasts)
    .filter((part) => part.kind === 'setting')
    .filter((part) => written.includes(part))
  if (settings.length > 0) {
    return alterClause(
      table,
      clause,
      rewriteCalls(clause.text, [...new Set(settings)], (call) => `nullif(${call}, '')`),
    )
  }
  const routine = castingRoutine(clause)
  return sqlComment(routine ? `In ${displayRoutine(routine)}, use ${CURE}.` : `Use ${CURE}.`)
}

function causeOf(clauses: readonly Clause[]): Cause {
  const routine = clauses.map(castingRoutine).find(Boolean)
  const culprit = routine
    ? `${displayRoutine(routine)}, which policies of these tables call, casts`
    : 'Policies of these tables cast'
  return { key: routine?.id ?? '', message: `${culprit} ${HARM}` }
}

export const emptySettingCast: Rule = {
  name: 'empty-setting-cast',
  severity: 'warning',
  summary: "A policy casts a setting that may be ''.",
  *judge(subject) {
    for (const access of subject.filtered) {
      const failing = subject
        .clausesInUse(access)
        .filter(({ expression }) => evaluate(expression, 'empty') === BAD_CAST)
      for (const [name, clauses] of groupBy(failing, ({ policy }) => policy.name)) {
        yield {
          ...at(access, access.table),
          detail: name,
          message: `Policy "${name}" casts ${HARM}`,
          cause: causeOf(clauses),
          fix: lines(...clauses.map((clause) => mend(access.table, clause))),
        }
      }
    }
  },
}
