import { displayRoutine } from '../../../analysis/access/actor.js'
import { bindingsOf, dependsOnCaller, rowColumns } from '../../../analysis/expression/bindings.js'
import { evaluate, isClosed, type World } from '../../../analysis/expression/evaluate.js'
import {
  type Expression,
  partsOf,
  routineWith,
  termsOf,
  unwrap,
} from '../../../analysis/expression/expression.js'
import { withholdsNothing } from '../../../analysis/guard.js'
import { displayName, sqlComment } from '../../../base/sql-text.js'
import { at, type Rule } from '../rule.js'

const MISSING: readonly World[] = ['unset', 'empty']
// Stand-ins for "nobody": zero, a negative number, the nil UUID, an empty text or array.
const NOBODY = /^(-\d+|[0-]*|\{\}|none|null|anon\w*|nobody|guest|unknown|public|_.*)$/i

const turnsTrue = (expression: Expression, world: World): boolean =>
  evaluate(expression, world) === true && evaluate(expression, 'any') !== true

function fallsBack(value: Expression, world: World): boolean {
  const fallback = evaluate(value, world)
  return typeof fallback === 'string' && !NOBODY.test(fallback)
}

/** Whether a tenant's condition gives way, or falls back on some tenant. */
function givesWay(expression: Expression, world: World): boolean {
  const inner = unwrap(expression)
  if (isClosed(evaluate(inner, world))) return false
  if (inner.kind === 'and') return termsOf('and', inner).some((term) => givesWay(term, world))
  const bindings = bindingsOf(inner)
  if (bindings.length === 0) return false
  if (turnsTrue(inner, world)) return true
  if (inner.kind === 'or') return termsOf('or', inner).some((branch) => givesWay(branch, world))
  if (inner.kind === 'query') return inner.conditions.some((condition) => widensLookup(condition, world))
  return bindings.some(({ equals }) => {
    if (equals?.kind === 'query' && equals.conditions.some((condition) => widensLookup(condition, world)))
      return true
    return equals !== undefined && fallsBack(equals, world)
  })
}

/** In a membership lookup, the same fault matches every member's row. */
function widensLookup(condition: Expression, world: World): boolean {
  return termsOf('and', condition).some(
    (term) =>
      turnsTrue(term, world) &&
      partsOf(term).some(({ kind }) => kind === 'column') &&
      unwrap(term).kind !== 'not',
  )
}

/** Such as `context is null` on its own. */
function admitsAnyone(expression: Expression, world: World): boolean {
  return termsOf('or', expression).some(
    (branch) => turnsTrue(branch, world) && rowColumns(branch).length === 0 && dependsOnCaller(branch),
  )
}

export const openWithoutContext: Rule = {
  name: 'open-without-context',
  severity: 'error',
  summary: 'A policy opens when the context is missing.',
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const guard of subject.guards(access)) {
        if (withholdsNothing(guard)) continue
        const worlds = MISSING.filter((world) => !isClosed(evaluate(guard.whole, world)))
        for (const { policy, expression } of [...guard.permissive, ...guard.restrictive]) {
          const world = worlds.find(
            (w) => givesWay(expression, w) || (policy.kind === 'permissive' && admitsAnyone(expression, w)),
          )
          if (!world) continue
          const when = world === 'unset' ? 'is not set' : "is '', as it is on a connection that has had one"
          const routine = routineWith(
            expression,
            (body) => givesWay(body, world) || (dependsOnCaller(body) && fallsBack(body, world)),
          )
          const culprit = routine ? displayRoutine(routine) : `policy "${policy.name}"`
          yield {
            ...at(access, access.table),
            detail: policy.name,
            message: `When the context ${when}, policy "${policy.name}" lets ${displayName(access.actor.role)} ${guard.command} tenants' rows instead of none.`,
            cause: routine && {
              key: routine.id,
              message: `When the context ${when}, ${culprit} lets ${displayName(access.actor.role)} reach tenants' rows of these tables instead of none.`,
            },
            fix: sqlComment(
              `Take the fallback out of ${culprit}: a plain comparison with a missing context matches no row. Give jobs that need every row a BYPASSRLS role.`,
            ),
          }
        }
      }
    }
  },
}
