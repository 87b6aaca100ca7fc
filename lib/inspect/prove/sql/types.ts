import type { TypeName } from 'libpg-query'
import { namesOf } from '../../../analysis/expression/parse-tree.js'
import { and, apply, equal, FALSE, ite, not, or, type Term, TRUE } from '../logic/terms.js'
import type { Frame } from './machine.js'
import {
  condition,
  guess,
  isFalse,
  isTrue,
  listed,
  NULL,
  type Row,
  renamed,
  taintOf,
  type Value,
} from './value.js'

const ALIASES: Readonly<Record<string, string>> = {
  int: 'int4',
  integer: 'int4',
  bigint: 'int8',
  smallint: 'int2',
  boolean: 'bool',
  'character varying': 'varchar',
  'timestamp with time zone': 'timestamptz',
}
const INTEGER = /^int[248]$/
const TEXT = /^(text|varchar|name)$/
/** Equal values of these can be spelt differently, so a function may tell them apart. */
const LOOSE = /^(citext|collated|numeric|float[48]|bpchar|interval)/
const ORDERED = /^(int|timestamptz|timestamp|date)$/
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/

export function shortType(name: string, { run }: Pick<Frame, 'run'>): string {
  const bare = name.replace(/^.*\./, '').replaceAll('"', '')
  const element = bare.replace(/\[\]$/, '')
  const known = Object.hasOwn(ALIASES, element) ? ALIASES[element] : run.schema.domains.get(element)
  return (known ?? element) + bare.slice(element.length)
}

export function typeNamed({ names, arrayBounds }: TypeName, frame: Frame): string {
  return shortType(`${namesOf(names).at(-1)}${arrayBounds ? '[]' : ''}`, frame)
}

/** Within a family, values are equal exactly if their integers are. */
function familyOf(type: string | undefined, { run }: Frame): string | undefined {
  if (type === undefined) return undefined
  return INTEGER.test(type) ? 'int' : TEXT.test(type) || run.schema.enums.has(type) ? 'text' : type
}

export function textValue({ formula }: Pick<Frame, 'formula'>, text: string): Value {
  return { isNull: FALSE, term: formula.code(text), type: 'text', literal: text }
}

/** A function of which it is known only that it gives the same for the same arguments. */
export function uninterpreted(name: string, args: readonly Value[], frame: Frame, type?: string): Value {
  const { formula, vars } = frame
  const taint = type === 'bool' ? undefined : taintOf(formula, args)
  const compares = type === 'bool'
  if (args.some((arg) => arg.fields || (!compares && LOOSE.test(arg.type ?? ''))))
    return { ...guess(formula, vars, name, taint), type }
  const key = `${name} ${args.map((arg) => arg.type)}`
  const terms = args.flatMap(({ isNull, term }) => [isNull, ite(isNull, '0', term)])
  const sorts = args.flatMap(() => ['Bool', 'Int'] as const)
  const result = (sort: 'Bool' | 'Int'): Term =>
    formula.share(sort, formula.blame(apply(formula.function(key, sorts, sort), terms), name))
  return { isNull: result('Bool'), term: result('Int'), type, taint }
}

function castLiteral(text: string, type: string, frame: Frame): Value | undefined {
  const family = familyOf(type, frame)
  if (type === 'bool' && /^(t|true|f|false)$/.test(text))
    return condition(frame.formula, text[0] === 't' ? TRUE : FALSE)
  if (type.endsWith('[]') && /^\{([\w-]+(,[\w-]+)*)?\}$/.test(text) && !/null/i.test(text)) {
    const items = (text.match(/[\w-]+/g) ?? []).map((item) =>
      cast(textValue(frame, item), type.slice(0, -2), frame),
    )
    return { ...arrayOf(items, frame), type }
  }
  const canonical =
    family === 'text' ||
    (family === 'int' && /^(0|-?[1-9]\d{0,18})$/.test(text)) ||
    (type === 'uuid' && UUID.test(text))
  return canonical ? { isNull: FALSE, term: frame.formula.code(text), type } : undefined
}

export function arrayOf(values: readonly Value[], frame: Frame): Value {
  const items = values.map((value) => ({ vars: [], guard: TRUE, at: listed([value]) }))
  const count = frame.formula.guessCount
  const { term } = uninterpreted('an array as a value', values, frame)
  // Its elements are known exactly, and they are all that is commonly used.
  frame.formula.guessCount = count
  return { isNull: FALSE, term, items }
}

export function cast(value: Value, type: string, frame: Frame): Value {
  const { isNull, term, literal, setting, items, taint } = value
  if (isNull === TRUE) return { ...NULL, type }
  if (literal !== undefined) {
    const constant = castLiteral(literal, type, frame)
    return constant ?? { ...uninterpreted(`a constant of type ${type}`, [value], frame, type), isNull: FALSE }
  }
  if (value.type === type || value.fields) return value
  if (items && type.endsWith('[]')) {
    const each = (item: Row): Value =>
      cast(item.at(0), type.slice(0, -2), { ...frame, vars: [...frame.vars, ...item.vars] })
    return { ...value, type, items: items.map((item) => ({ ...item, at: listed([each(item)]) })) }
  }
  const [from, to] = [familyOf(value.type, frame), familyOf(type, frame)]
  if (setting && type === 'bool') {
    frame.run.caller.expects(setting, type)
    const yes = equal(term, frame.formula.code('true'))
    return condition(frame.formula, and(not(isNull), yes), and(not(isNull), not(yes)))
  }
  if (setting) frame.run.caller.expects(setting, type)
  // The context is taken to spell its values as PostgreSQL prints them.
  if (setting || from === to || (to === 'text' && (from === 'int' || from === 'uuid')))
    return { isNull, term, type, setting, taint }
  const converted = uninterpreted(`a cast to ${type}`, [value], frame, type)
  return value.type?.startsWith('json') ? converted : { ...converted, isNull }
}

/** A constant with no type takes that of the other value. */
export function unify(a: Value, b: Value, frame: Frame): [Value, Value] {
  const typed = (value: Value, other: Value): Value =>
    value.literal !== undefined && other.literal === undefined && other.type !== 'text'
      ? cast(value, other.type ?? 'unknown', frame)
      : value
  return [typed(a, b), typed(b, a)]
}

export function compare(operator: string, left: Value, right: Value, frame: Frame): Value {
  const { formula } = frame
  if (left.isNull === TRUE || right.isNull === TRUE) return { ...NULL, type: 'bool' }
  const [a, b] = unify(left, right, frame)
  const family = familyOf(a.type, frame)
  const known = and(not(a.isNull), not(b.isNull))
  const decided = (holds: Term): Value => condition(formula, and(known, holds), and(known, not(holds)))
  if (operator === '<>') return negate(compare('=', a, b, frame), frame)
  if (a.fields || b.fields)
    return { ...guess(formula, frame.vars, 'a comparison of whole rows'), type: 'bool' }
  if (operator === '=' && (a.type === 'bool' || b.type === 'bool')) {
    const same = or(and(isTrue(a), isTrue(b)), and(isFalse(a), isFalse(b)))
    return condition(formula, same, or(and(isTrue(a), isFalse(b)), and(isFalse(a), isTrue(b))))
  }
  if (family !== undefined && family === familyOf(b.type, frame)) {
    if (operator === '=') return decided(equal(a.term, b.term))
    if (ORDERED.test(family)) return decided(`(${operator} ${a.term} ${b.term})`)
    const labels = a.type === b.type ? frame.run.schema.enums.get(a.type ?? '') : undefined
    const rank = (term: Term): Term =>
      (labels ?? []).reduce((rest, label, at) => ite(equal(term, formula.code(label)), `${at}`, rest), '0')
    if (labels?.length) return decided(formula.share('Bool', `(${operator} ${rank(a.term)} ${rank(b.term)})`))
  }
  return decided(equal(uninterpreted(`the operator ${operator}`, [a, b], frame, 'bool').term, '1'))
}

export function negate(value: Value, { formula }: Frame): Value {
  return condition(formula, isFalse(value), isTrue(value))
}

/** The elements of an array, or of an array in JSON. NULL has none. */
export function elementsOf(list: Value, frame: Frame, type = list.type?.replace(/\[\]$/, '')): Row[] {
  const { formula, run } = frame
  const known = list.items ?? (list.setting && run.caller.elements(list.setting, list))
  const typed = (row: Row): Row => ({
    ...row,
    guard: and(row.guard, not(list.isNull)),
    at: list.items ? row.at : listed([{ ...row.at(0), type }]),
  })
  if (known) return renamed(formula, known).map(typed)
  // A search gives an array one element, for which its integer stands.
  if (run.world.bounded) return [typed({ vars: [], guard: TRUE, at: listed([list]) })]
  const variable = formula.variable()
  const part = (name: string, sort: 'Bool' | 'Int'): Term =>
    apply(formula.function(`${name} ${type}`, ['Int', 'Row'], sort), [list.term, variable])
  const item = { isNull: part('null item', 'Bool'), term: part('item', 'Int'), taint: list.taint }
  return [typed({ vars: [variable], guard: part('has item', 'Bool'), at: listed([item]) })]
}
