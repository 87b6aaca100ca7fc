import { evaluate, isClosed } from './evaluate.js'
import {
  type Constant,
  constant,
  type Expression,
  replaceParts,
  type Source,
  withoutCasts,
} from './expression.js'
import type { Way } from './ways.js'

/** The values that each of some columns can have. */
export type Pins = ReadonlyMap<string, readonly Constant['value'][]>

/** Conditions on one row. `source` tells its columns from others, and is left out for the row that a policy judges. */
export interface RowConditions {
  readonly terms: Way
  readonly source?: Source
}

function columnName(part: Expression | undefined, source: Source | undefined): string | undefined {
  const inner = part && withoutCasts(part)
  return inner?.kind === 'column' && (source ? inner.source === source : inner.source.judged)
    ? inner.name
    : undefined
}

/** The constant, or the constants of a list. Undefined if any of it is computed. */
export function constantsOf(expression: Expression): Constant['value'][] | undefined {
  const inner = withoutCasts(expression)
  const values = (inner.kind === 'list' ? inner.args : [expression]).map((item) => evaluate(item, 'any'))
  const isConstant = (value: unknown): value is Constant['value'] =>
    value === null || typeof value === 'string' || typeof value === 'boolean'
  return values.every(isConstant) ? values : undefined
}

function pinOf(
  term: Expression,
  source: Source | undefined,
): [string | undefined, Constant['value'][] | undefined] {
  const inner = withoutCasts(term)
  const [left, right] = inner.args
  if (inner.kind === 'not') return [columnName(left, source), [false]]
  if (inner.kind !== 'operator') return [columnName(inner, source), [true]]
  const tested = { IS_NULL: [null], IS_TRUE: [true], IS_FALSE: [false] }[inner.name]
  if (tested || !left || !right) return [columnName(left, source), tested]
  if (inner.name === 'any=' && withoutCasts(right).kind === 'list')
    return [columnName(left, source), constantsOf(right)]
  if (inner.name !== '=') return [undefined, undefined]
  const [column, value] = columnName(left, source) ? [left, right] : [right, left]
  return [columnName(column, source), constantsOf(value)]
}

/** What terms such as `status = 'pending'`, `not admin` and `org_id is null` leave their columns. */
export function pinsOf({ terms, source }: RowConditions): Pins {
  const pins = new Map<string, Constant['value'][]>()
  for (const [column, values] of terms.map((term) => pinOf(term, source)))
    if (column !== undefined && values) pins.set(column, values)
  return pins
}

/** Whether a row with these values is sure to fail the conditions. */
export function failsWith(pins: Pins, { terms, source }: RowConditions): boolean {
  const fails = (term: Expression, column: string, value: Constant['value']): boolean => {
    const isIt = (part: Expression): boolean => part.kind === 'column' && columnName(part, source) === column
    return isClosed(
      evaluate(
        replaceParts(term, (part) => (isIt(part) ? constant(value) : undefined)),
        'any',
      ),
    )
  }
  return [...pins].some(([column, values]) =>
    values.every((value) => terms.some((term) => fails(term, column, value))),
  )
}

/** Whether no row can meet both, as far as their constants show. */
export function contradict(a: RowConditions, b: RowConditions): boolean {
  return failsWith(pinsOf(a), b) || failsWith(pinsOf(b), a)
}
