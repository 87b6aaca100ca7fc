import { BYPASS_SETTING } from '../../context/context-field.js'
import { remember } from '../remember.js'
import { type ColumnReference, type Expression, type Query, withoutCasts } from './expression.js'
import { whoPasses } from './token-claims.js'

/**
 * What is assumed of the context's settings: nothing; that each has a value; that none was ever set; or
 * that each was set by an earlier transaction, and so reads as `''`.
 */
export type World = 'any' | 'present' | 'unset' | 'empty'

const UNKNOWN = Symbol('any value')
const PRESENT = Symbol('neither null nor empty')
const NOT_TRUE = Symbol('false or null')
const RAISES = Symbol('an error')
export const BAD_CAST: unique symbol = Symbol("an error from casting ''")

export type Value = string | boolean | null | ColumnReference | symbol

const TEXT_TYPES = ['text', 'varchar', 'bpchar', 'name', 'citext', 'bytea', 'ltree']
// PostgreSQL's functions that give NULL for NULL, as far as policies use them on a setting.
const STRICT_CALLS =
  /^(lower|upper|[blr]?trim|(char_|array_)?length|cardinality|split_part|string_to_array|jsonb?_(extract_path|array_elements)\w*)$/
// What they give for an empty text or array.
const FOR_EMPTY: readonly (readonly [RegExp, Value, Value])[] = [
  [/^(lower|upper|[blr]?trim|split_part)$/, '', ''],
  [/^(char_)?length$/, '', '0'],
  [/^string_to_array$/, '', '{}'],
  [/^cardinality$/, '{}', '0'],
  [/^array_length$/, '{}', null],
]
const AGGREGATES = /^(count|sum|min|max|avg|every|bool_\w+|\w+_agg)$/

const fails = (value: Value): boolean => value === RAISES || value === BAD_CAST
const isKnown = (value: Value | undefined): value is string | boolean =>
  ['string', 'boolean'].includes(typeof value)
const isColumn = (value: Value | undefined): value is ColumnReference =>
  typeof value === 'object' && value !== null

/** Whether a condition with this value lets no row through. */
export function isClosed(value: Value): boolean {
  return value === false || value === null || value === NOT_TRUE || fails(value)
}

export function sameColumn(a: Value | undefined, b: Value | undefined): boolean {
  return isColumn(a) && isColumn(b) && a.source === b.source && a.name === b.name
}

function equals(left: Value, right: Value): Value {
  if (sameColumn(left, right)) return true
  if (isKnown(left) && isKnown(right)) return left === right
  return [left, right].includes(PRESENT) && [left, right].includes('') ? false : UNKNOWN
}

const negate = (value: Value): Value =>
  typeof value === 'boolean' ? !value : value === null || fails(value) ? value : UNKNOWN

function test(name: string, value: Value): Value {
  if (name.startsWith('IS_NOT_')) return negate(test(name.replace('NOT_', ''), value))
  const wanted = name === 'IS_TRUE' ? true : name === 'IS_FALSE' ? false : null
  if (value === null || isKnown(value)) return value === wanted
  return (value === PRESENT && wanted === null) || (value === NOT_TRUE && wanted === true) ? false : UNKNOWN
}

function operate(name: string, [left = UNKNOWN, right = UNKNOWN]: readonly Value[]): Value {
  if (name.startsWith('IS_')) return test(name, left)
  if (name === 'nullif') {
    const same = left === null || right === null ? false : equals(left, right)
    return same === true ? null : same === false ? left : UNKNOWN
  }
  if (name === 'distinct') {
    if (left === null || right === null) return test('IS_NOT_NULL', left === null ? right : left)
    return negate(equals(left, right))
  }
  if (left === null || right === null) return name.startsWith('any') ? NOT_TRUE : null
  if (name === '=') return equals(left, right)
  if (name === '<>') return negate(equals(left, right))
  if (name === '~~' && right === '%') return true
  if (name === '||' && typeof left === 'string' && typeof right === 'string') return left + right
  if (name === '->>' || name === '->') return left === PRESENT ? PRESENT : left === '{}' ? null : UNKNOWN
  if (name === 'any=' && right === '{}') return false
  if (!/^[<>]=?$/.test(name)) return UNKNOWN
  if (sameColumn(left, right)) return name.endsWith('=')
  const difference = isKnown(left) && isKnown(right) ? Number(left) - Number(right) : Number.NaN
  if (Number.isNaN(difference)) return UNKNOWN
  return difference === 0 ? name.endsWith('=') : difference < 0 === name.startsWith('<')
}

function cast(type: string, value: Value): Value {
  if (typeof value !== 'string' || TEXT_TYPES.includes(type)) return value
  if (value === '') return BAD_CAST
  return type === 'bool' ? /^(t|y|on|1)/i.test(value) : value
}

function conjoin(values: readonly Value[]): Value {
  if (values.includes(false)) return false
  if (values.every((value) => value === true)) return true
  return values.find(fails) ?? (values.some(isClosed) ? NOT_TRUE : UNKNOWN)
}

function disjoin(values: readonly Value[]): Value {
  if (values.includes(true)) return true
  if (values.every((value) => value === false)) return false
  if (values.every((value) => value === false || value === null)) return null
  return values.find(fails) ?? (values.every(isClosed) ? NOT_TRUE : UNKNOWN)
}

function evaluateCase([condition, result, ...rest]: readonly Expression[], world: World): Value {
  const value = condition ? evaluate(condition, world) : null
  if (!result || fails(value)) return value
  if (value === true) return evaluate(result, world)
  const otherwise = evaluateCase(rest, world)
  if (isClosed(value)) return otherwise
  const taken = evaluate(result, world)
  if (taken === otherwise) return taken
  return isClosed(taken) && isClosed(otherwise) ? NOT_TRUE : UNKNOWN
}

function evaluateQuery({ form, test, sources, outputs, conditions, args }: Query, world: World): Value {
  const filter = conjoin(conditions.map((condition) => evaluate(condition, world)))
  const aggregates = (part: Expression): boolean =>
    part.kind === 'call' ? AGGREGATES.test(part.name) : part.kind !== 'query' && part.args.some(aggregates)
  const failure = filter === false ? undefined : args.map((arg) => evaluate(arg, world)).find(fails)
  if (failure) return failure
  if (form === 'other' || outputs.some(aggregates)) return UNKNOWN
  if (isClosed(filter)) return form === 'scalar' ? null : form === 'array' ? '{}' : false
  if (test && evaluate(test, world) === null) return NOT_TRUE
  if (sources.length > 0 || filter !== true || !outputs[0]) return UNKNOWN
  const output = evaluate(outputs[0], world)
  return form === 'scalar'
    ? output
    : form === 'exists'
      ? true
      : form === 'any' && output === null
        ? NOT_TRUE
        : UNKNOWN
}

function evaluateCatch(parts: readonly Expression[], world: World): Value {
  const [result = UNKNOWN, handled = UNKNOWN, ...effects] = parts.map((part) => evaluate(part, world))
  // The body may also fail in a way that is not worked out here.
  return [result, ...effects].some(fails) || result === handled ? handled : UNKNOWN
}

function compute(expression: Expression, world: World): Value {
  switch (expression.kind) {
    case 'constant':
      return expression.value
    case 'column':
      return expression
    case 'raise':
      return RAISES
    case 'catch':
      return evaluateCatch(expression.args, world)
    case 'case':
      return evaluateCase(expression.args, world)
    case 'query':
      return evaluateQuery(expression, world)
    case 'setting':
      // The library's own bypass is off unless the app asks for it.
      if (expression.name === BYPASS_SETTING && (world === 'any' || world === 'present')) return 'false'
      if (world === 'any' || expression.name?.includes('.') === false) return UNKNOWN
      return world === 'present' ? PRESENT : world === 'empty' ? '' : expression.missingOk ? null : RAISES
  }

  const passes = whoPasses(expression)
  if (passes === 'nobody') return false
  if (passes === 'any user' && world === 'present') return true

  const values = expression.args.map((arg) => evaluate(arg, world))
  const [first = UNKNOWN] = values
  if (expression.kind === 'and') return conjoin(values)
  if (expression.kind === 'or') return disjoin(values)
  if (expression.kind === 'coalesce') {
    const [value = null, fallback] = values.filter((candidate) => candidate !== null)
    if (value === NOT_TRUE) return fallback === false ? false : UNKNOWN
    return isColumn(value) && fallback !== undefined ? UNKNOWN : value
  }
  const failure = values.find(fails)
  if (failure) return failure
  if (expression.kind === 'not') return negate(first)
  if (expression.kind === 'block') return first
  if (expression.kind === 'cast') return cast(expression.name, first)
  if (expression.kind === 'operator') {
    const list = expression.name === 'any=' ? expression.args.map(withoutCasts)[1] : undefined
    if (list?.kind !== 'list') return operate(expression.name, values)
    return disjoin(list.args.map((item) => operate('=', [first, evaluate(item, world)])))
  }
  if (expression.kind !== 'call') return UNKNOWN
  if (expression.body) return evaluate(expression.body, world)
  if (first === null && STRICT_CALLS.test(expression.name)) return null
  const known = FOR_EMPTY.find(([names, input]) => input === first && names.test(expression.name))
  return known ? known[2] : UNKNOWN
}

const valuesOf = remember<Expression, Partial<Record<World, Value>>>(() => ({}))

/** Works out as much of a value as holds for every row. A column compared with itself counts as equal. */
export function evaluate(expression: Expression, world: World): Value {
  const values = valuesOf(expression)
  if (values[world] === undefined) values[world] = compute(expression, world)
  return values[world]
}
