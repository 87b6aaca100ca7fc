import { isContext, isRowColumn, rowColumns } from '../../../analysis/expression/bindings.js'
import {
  type Call,
  type ColumnReference,
  type Expression,
  partsOf,
  type Setting,
} from '../../../analysis/expression/expression.js'
import { rewriteCalls } from '../../../analysis/expression/rewrite-calls.js'
import { alterClause, lines, quoteRoutine } from '../fix-sql.js'
import { fullScan } from '../index-use.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

const COMPARISONS = ['=', 'any=', '<', '<=', '>', '>=', '@>', '<@', '&&']
const SIDE_EFFECT = /\b(insert|update|delete|merge|create|lock|call|execute|set_config|nextval|setval)\b/i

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

function columnOf(operand: Expression): ColumnReference | undefined {
  if (operand.kind === 'cast') return operand.args[0] && columnOf(operand.args[0])
  return operand.kind === 'column' ? operand : undefined
}

function testsColumn(condition: Expression): boolean {
  return condition.kind === 'column' || (condition.kind !== 'query' && condition.args.some(testsColumn))
}

/** The calls whose value an index on a column could look up, each with that column. */
function indexKeys(condition: Expression): [Call | Setting, ColumnReference][] {
  const { kind, args } = condition
  if (kind === 'and' || (kind === 'or' && args.every(testsColumn))) return args.flatMap(indexKeys)
  if (condition.kind !== 'operator' || !COMPARISONS.includes(condition.name)) return []
  return (condition.name === 'any=' ? args.slice(0, 1) : args).flatMap((side, place) => {
    const [column, value] = [columnOf(side), args[1 - place]]
    if (!column || !value || testsColumn(value)) return []
    return repeatedCalls(value).map((call): [Call | Setting, ColumnReference] => [call, column])
  })
}

/** A function may run a query of its own, which is too dear for a column that can only ever be a filter. */
function onlyFilters(subject: Subject, access: Access, column: ColumnReference): boolean {
  const indexed = access.table.indexes.some(({ columns }) => columns.includes(column.name))
  return isRowColumn(column) && !indexed && !fullScan(subject, access)
}

/** Without the cast, `= any((select …))` would be parsed as a subquery. */
function once(text: string, call: Call | Setting): string {
  const type = call.kind === 'call' ? call.routine?.returns : undefined
  return `(select ${text})${type?.endsWith('[]') ? `::${type}` : ''}`
}

/**
 * A sub-select runs a call once, but hides its value from the planner. So a call that can be an index key
 * stays bare, and only has to be STABLE.
 */
function remedies(
  subject: Subject,
  access: Access,
  clause: Expression,
): Map<Call | Setting, 'stable' | 'once'> {
  const conditions = partsOf(clause).flatMap((part) => (part.kind === 'query' ? part.conditions : []))
  const keys = new Map([clause, ...conditions].flatMap(indexKeys))
  const found = new Map<Call | Setting, 'stable' | 'once'>()
  for (const call of repeatedCalls(clause)) {
    const column = keys.get(call)
    const routine = call.kind === 'call' ? call.routine : undefined
    if (!column || (routine && onlyFilters(subject, access, column))) found.set(call, 'once')
    else if (routine?.volatile) {
      // The first word of a definition is `create`.
      found.set(call, SIDE_EFFECT.test(routine.definition?.slice('create'.length) ?? '') ? 'once' : 'stable')
    }
  }
  return found
}

export const perRowContext: Rule = {
  name: 'per-row-context',
  severity: 'warning',
  summary: 'A policy reads the context again for each row.',
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const clause of subject.clausesInUse(access).filter(({ side }) => side === 'using')) {
        const found = [...remedies(subject, access, clause.expression)]
        const [first, remedy] = found[0] ?? []
        if (!first) continue
        const wrapped = found.flatMap(([call, remedy]) => (remedy === 'once' ? call : []))
        const volatile = found.flatMap(([call, remedy]) =>
          remedy === 'stable' && call.kind === 'call' ? (call.routine ?? []) : [],
        )
        const reason =
          remedy === 'once'
            ? 'where a sub-select would call it once'
            : 'because the function is VOLATILE, which also keeps an index from finding the rows'
        const harm = `${first.kind === 'call' ? first.name : 'current_setting'}() for each row that a scan filters, ${reason}.`
        yield {
          ...at(access, access.table),
          detail: clause.policy.name,
          message: `Policy "${clause.policy.name}" calls ${harm}`,
          cause: { key: harm, message: `Policies of these tables call ${harm}` },
          fix: lines(
            ...volatile.map((routine) => `alter function ${quoteRoutine(routine)} stable;`),
            wrapped.length > 0 && alterClause(access.table, clause, rewriteCalls(clause.text, wrapped, once)),
          ),
        }
      }
    }
  },
}
