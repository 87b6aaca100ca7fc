import { bindingsOf, rowColumns } from '../../../analysis/expression/bindings.js'
import { evaluate, isClosed } from '../../../analysis/expression/evaluate.js'
import { spelling } from '../../../analysis/expression/expression.js'
import { pinsOf } from '../../../analysis/expression/pinned-values.js'
import { waysOf } from '../../../analysis/expression/ways.js'
import { type Clause, type Guard, isAlwaysTrue } from '../../../analysis/guard.js'
import { groupBy } from '../../../base/group-by.js'
import { displayName } from '../../../base/sql-text.js'
import { advice } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'

/** A restrictive clause, and the column that it compares with the context on every way through it. */
interface Fence {
  readonly clause: Clause
  readonly column: string
}

function fencesOf({ restrictive }: Guard): Fence[] {
  return restrictive.flatMap((clause) => {
    const ways = waysOf(clause.expression).map((way) =>
      way.flatMap(bindingsOf).filter(({ equals }) => equals),
    )
    const binding = ways[0]?.find(({ column }) =>
      ways.every((way) => way.some((other) => other.column === column)),
    )
    return binding ? { clause, column: binding.column } : []
  })
}

/** The boundary that holds back the rows which a permissive clause was written to add, if there is one. */
export function deadBehind(guard: Guard, clause: Clause): Fence | undefined {
  const { expression } = clause
  const ways = waysOf(expression)
  if (isAlwaysTrue(clause) || ways.length === 0) return undefined
  return fencesOf(guard).find(({ clause: fence, column }) => {
    if (spelling(expression) === spelling(fence.expression)) return false
    const isOutside = ways.every(
      (terms) =>
        pinsOf({ terms }).get(column)?.join() === '' ||
        terms.some((term) => isClosed(evaluate(term, 'present'))),
    )
    const others = guard.permissive.filter((other) => other !== clause)
    const isRepeated = others.some((other) => spelling(other.expression) === spelling(fence.expression))
    // Beside `true`, a condition on other columns may be meant to narrow, which policy-overrides-others reports.
    const asksForTenant = rowColumns(expression).join() === column
    return isOutside || isRepeated || (asksForTenant && others.some(isAlwaysTrue))
  })
}

export const deadPolicy: Rule = {
  name: 'dead-policy',
  severity: 'warning',
  summary: 'A restrictive boundary holds back all the rows that a permissive policy would add.',
  *judge(subject) {
    for (const access of subject.filtered) {
      const uses = subject
        .guards(access)
        .flatMap((guard) => guard.permissive.map((clause) => ({ clause, fence: deadBehind(guard, clause) })))
      for (const [name, all] of groupBy(uses, ({ clause }) => clause.policy.name)) {
        const fence = all[0]?.fence
        if (!fence || all.some((use) => !use.fence)) continue
        yield {
          ...at(access, access.table),
          detail: name,
          message: `Policy "${name}" adds no row, because the restrictive policy "${fence.clause.policy.name}" requires ${displayName(fence.column)} to be the caller's whatever a permissive one says.`,
          fix: advice(
            subject.declared(access.table)
              ? 'To let rows outside the boundary be read, move the condition to `alsoVisible` of isolateBy.'
              : `To let rows outside the boundary be read, add the condition to "${fence.clause.policy.name}" for select alone.`,
          ),
        }
      }
    }
  },
}
