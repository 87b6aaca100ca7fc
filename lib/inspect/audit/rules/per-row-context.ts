import { isContext, rowColumns } from '../../../analysis/expression/bindings.js'
import { type Call, type Expression, partsOf, type Setting } from '../../../analysis/expression/expression.js'
import { rewriteCalls } from '../../../analysis/expression/rewrite-calls.js'
import { alterClause } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'

/** A subquery that names no column of the row runs once. `current_user` costs nothing to repeat. */
function repeatedCalls(expression: Expression): (Call | Setting)[] {
  if (expression.kind === 'query') {
    const inner = expression.args.filter((arg) => arg !== expression.test)
    const repeats = inner.some((arg) => rowColumns(arg).length > 0)
    return [...(expression.test ? [expression.test] : []), ...(repeats ? expression.conditions : [])].flatMap(
      repeatedCalls,
    )
  }
  const isConstant = (inputs: readonly Expression[]): boolean =>
    !inputs.flatMap(partsOf).some(({ kind }) => kind === 'column')
  if (expression.kind === 'setting' && isConstant(expression.args)) return [expression]
  if (expression.kind !== 'call') return expression.args.flatMap(repeatedCalls)
  const { routine, inputs, body } = expression
  const readsContext = routine && !routine.immutable && body && partsOf(body).some(isContext)
  return readsContext && isConstant(inputs) ? [expression] : inputs.flatMap(repeatedCalls)
}

/** Without the cast, `= any((select …))` would be parsed as a subquery. */
function once(text: string, call: Call | Setting): string {
  const type = call.kind === 'call' ? call.routine?.returns : undefined
  return `(select ${text})${type?.endsWith('[]') ? `::${type}` : ''}`
}

export const perRowContext: Rule = {
  name: 'per-row-context',
  severity: 'warning',
  summary: 'A policy reads the context again for each row.',
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const clause of subject.clausesInUse(access).filter(({ side }) => side === 'using')) {
        const calls = [...new Set(repeatedCalls(clause.expression))]
        const [first] = calls
        if (!first) continue
        yield {
          ...at(access, access.table),
          detail: clause.policy.name,
          message: `Policy "${clause.policy.name}" calls ${first.kind === 'call' ? first.name : 'current_setting'}() for each row that a scan filters, where a sub-select would call it once.`,
          fix: alterClause(access.table, clause, rewriteCalls(clause.text, calls, once)),
        }
      }
    }
  },
}
