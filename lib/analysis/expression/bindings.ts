import { BYPASS_SETTING } from '../../context/context-field.js'
import { remember } from '../remember.js'
import { evaluate, isClosed, sameColumn } from './evaluate.js'
import {
  type ColumnReference,
  type Expression,
  partsOf,
  termsOf,
  unwrap,
  withoutCasts,
} from './expression.js'

/** A condition that ties a column of the judged row to who is asking. */
export interface Binding {
  readonly column: string
  /** What the column has to equal or be among, if the condition is that plain. */
  readonly equals: Expression | undefined
  /** Whether it equals a value of the context itself, with no table looked up. */
  readonly direct: boolean
  /** Whether another table decides. */
  readonly lookup: boolean
}

/** Whether this very node differs from one caller to the next. */
export function isContext(part: Expression): boolean {
  if (part.kind === 'setting') {
    const { name = '.' } = part
    return name !== BYPASS_SETTING && (name.includes('.') || name === 'role' || name === 'application_name')
  }
  if (part.kind === 'call' && !part.routine) return /^(pg_has_role|has_\w+_privilege)$/.test(part.name)
  return part.kind === 'user'
}

/** Unreadable code may read the context, and so may the policies of a table that a subquery reads. */
export const dependsOnCaller: (expression: Expression) => boolean = remember((expression) => {
  return partsOf(expression).some(
    (part) =>
      isContext(part) ||
      part.kind === 'unreadable' ||
      (part.kind === 'query' && part.sources.some(({ relation }) => relation?.enabled || relation?.view)),
  )
})

export function isRowColumn(part: Expression): part is ColumnReference {
  return part.kind === 'column' && part.source.judged === true
}

export const rowColumns: (expression: Expression) => readonly string[] = remember((expression) => {
  return [
    ...new Set(
      partsOf(expression)
        .filter(isRowColumn)
        .map(({ name }) => name),
    ),
  ]
})

function readsTable(expression: Expression): boolean {
  return partsOf(expression).some(
    (part) => part.kind === 'query' && part.sources.some(({ relation }) => relation),
  )
}

/** The ways to satisfy a condition, without those that never hold. */
export function branchesOf(expression: Expression): Expression[] {
  return termsOf('or', expression).filter((branch) => !isClosed(evaluate(branch, 'any')))
}

const bindingsOfTerm = remember((term: Expression): Binding[] => {
  if (!dependsOnCaller(term)) return []
  const lookup = readsTable(term)
  if (term.kind === 'operator' && (term.name === '=' || term.name === 'any=')) {
    for (const [place, side] of term.args.entries()) {
      const column = withoutCasts(side)
      const equals = term.args[1 - place]
      if (!isRowColumn(column) || !equals || rowColumns(equals).length > 0) continue
      return [{ column: column.name, equals, direct: !lookup, lookup }]
    }
  }
  return rowColumns(term).map((column) => ({ column, equals: undefined, direct: false, lookup }))
})

/** Every binding in a condition. A comparison under NOT is none, since it only shuts callers out. */
export function bindingsOf(expression: Expression): Binding[] {
  const inner = unwrap(expression)
  if (inner.kind === 'and' || inner.kind === 'or') return termsOf(inner.kind, inner).flatMap(bindingsOf)
  if (inner.kind !== 'not') return bindingsOfTerm(inner)
  return inner.args.flatMap((arg) =>
    arg.kind === 'operator' && arg.name === 'distinct' ? bindingsOfTerm(arg) : [],
  )
}

/**
 * The bindings that every tenant's row has to meet. A branch that binds nothing, such as `is_public` or
 * an administrator's flag, is not about tenants and is passed over.
 */
export function requiredBindings(expression: Expression): Binding[] {
  const inner = unwrap(expression)
  if (inner.kind === 'and') return termsOf('and', inner).flatMap(requiredBindings)
  if (inner.kind !== 'or') return bindingsOf(inner)
  if (evaluate(inner, 'any') === true) return []
  const [first = [], ...rest] = branchesOf(inner)
    .filter((branch) => bindingsOf(branch).length > 0)
    .map(requiredBindings)
  return first.filter(({ column }) =>
    rest.every((others) => others.some((binding) => binding.column === column)),
  )
}

function comparedSides(part: Expression): readonly Expression[] {
  if (part.kind === 'query') return part.test ? [part.test, ...part.outputs] : []
  const [test, names] = part.kind === 'not' ? [part.args[0], ['distinct']] : [part, ['=', '<=', '>=']]
  return test?.kind === 'operator' && names.includes(test.name) ? test.args : []
}

/** The columns that a condition compares with themselves. */
export const selfComparisons: (expression: Expression) => readonly ColumnReference[] = remember(
  (expression) => {
    return partsOf(expression).flatMap((part) => {
      const [left, right] = comparedSides(part).map(withoutCasts)
      return left?.kind === 'column' && right?.kind === 'column' && sameColumn(left, right) ? [left] : []
    })
  },
)
