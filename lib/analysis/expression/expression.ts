import { createHash } from 'node:crypto'
import type { Relation, Routine } from '../../catalog/catalog.js'
import { remember } from '../remember.js'

/** One entry of a FROM clause, or the row that a policy judges. */
export interface Source {
  readonly alias: string
  readonly relation?: Relation | undefined
  readonly judged?: true
  /** On the side of an outer join that may find no row, and so filters nothing. */
  readonly optional?: boolean
}

/** `args` holds every child, so that a walk needs to know no kind. */
interface Node<Kind extends string> {
  readonly kind: Kind
  readonly args: readonly Expression[]
}

export interface Constant extends Node<'constant'> {
  /** Numbers are kept as text. */
  readonly value: string | boolean | null
}

export interface ColumnReference extends Node<'column'> {
  readonly name: string
  readonly source: Source
}

export interface Setting extends Node<'setting'> {
  /** In lower case. Undefined if it is computed. */
  readonly name: string | undefined
  readonly missingOk: boolean
  /** The byte at which the call starts in its text. */
  readonly at: number
}

export interface Call extends Node<'call'> {
  readonly name: string
  readonly at: number
  readonly inputs: readonly Expression[]
  /** Undefined for PostgreSQL's own functions. */
  readonly routine: Routine | undefined
  /** With the inputs in place of the parameters. */
  readonly body: Expression | undefined
}

export interface Query extends Node<'query'> {
  readonly form: 'exists' | 'scalar' | 'any' | 'array' | 'other'
  /** The left side of `in`. */
  readonly test: Expression | undefined
  readonly sources: readonly Source[]
  readonly outputs: readonly Expression[]
  /** What each of its rows satisfies: WHERE, and the conditions of inner joins. */
  readonly conditions: readonly Expression[]
  readonly insert?: Insert
}

/** The table of an INSERT, and the value that its first row gives each column. */
export interface Insert {
  readonly table: Relation
  readonly values: ReadonlyMap<string, Expression>
}

export interface Other extends Node<'other'> {
  /** A value that comes from outside a function: an argument of its caller's choice, or a trigger's row. */
  readonly given?: 'argument' | 'row'
  /** For a statement inside IF, the conditions that lead to it. They are among `args` too. */
  readonly guard?: Expression
}

/**
 * SQL with its names resolved and its functions' bodies in place.
 *
 * - `operator`: `name` is a symbol, `any` and a symbol, `distinct`, `nullif`, or a test such as `IS_NULL`.
 * - `case`: conditions and results in turn, then the result otherwise.
 * - `block`: a function's result, then the statements that it runs.
 * - `catch`: a block with an exception handler, whose result comes second.
 * - `list`: the items of `array[…]`, or of `in (…)`.
 * - `unreadable`: code that cannot be followed, such as dynamic SQL.
 * - `other`: anything whose value is not worked out.
 */
export type Expression =
  | Constant
  | ColumnReference
  | Setting
  | Call
  | Query
  | (Node<'operator' | 'cast' | 'user'> & { readonly name: string })
  | (Node<'and'> & {
      /** The conditions under which a PL/pgSQL function returns or raises. */
      readonly exit?: true
    })
  | Node<'or' | 'not' | 'coalesce' | 'case' | 'list' | 'block' | 'catch' | 'raise' | 'unreadable'>
  | Other

export function constant(value: Constant['value']): Constant {
  return { kind: 'constant', value, args: [] }
}

export function other(...args: Expression[]): Other {
  return { kind: 'other', args }
}

export const UNREADABLE: Expression = { kind: 'unreadable', args: [] }

/** The expression and all that is in it, each once: a function's body may use one input many times. */
export const partsOf: (expression: Expression) => readonly Expression[] = remember((expression) => {
  const found = new Set([expression])
  for (const part of found) for (const child of part.args) found.add(child)
  return [...found]
})

/** A copy in which `replace` has swapped some nodes. What holds none of them is not copied. */
export function replaceParts(
  expression: Expression,
  replace: (part: Expression) => Expression | undefined,
): Expression {
  const visit: (part: Expression) => Expression = remember((part): Expression => {
    const replacement = replace(part)
    if (replacement) return replacement
    const args = part.args.map(visit)
    if (args.every((arg, place) => arg === part.args[place])) return part
    if (part.kind === 'call')
      return { ...part, args, inputs: part.inputs.map(visit), body: part.body && visit(part.body) }
    if (part.kind !== 'query') return { ...part, args }
    const { test, outputs, conditions } = part
    return {
      ...part,
      args,
      test: test && visit(test),
      outputs: outputs.map(visit),
      conditions: conditions.map(visit),
    }
  })
  return visit(expression)
}

/** The parts that run with the rights of the expression itself: another `security definer` function has its own. */
export function ownParts(expression: Expression): Expression[] {
  const found = new Set([expression])
  for (const part of found)
    for (const child of part.kind === 'call' && part.routine?.definer ? part.inputs : part.args)
      found.add(child)
  return [...found]
}

/** The innermost function that the expression calls and whose body passes `test`. */
export function routineWith(
  expression: Expression,
  test: (body: Expression) => boolean,
): Routine | undefined {
  const call = partsOf(expression).findLast((part) => part.kind === 'call' && part.body && test(part.body))
  return call?.kind === 'call' ? call.routine : undefined
}

/** Looks through what only hands a value on: `(select x)`, and a function that returns `x`. */
export function unwrap(expression: Expression): Expression {
  return unwrapUntil(expression, () => false)
}

function unwrapUntil(expression: Expression, stops: (part: Expression) => boolean): Expression {
  if (stops(expression)) return expression
  let inner: Expression | undefined
  if (expression.kind === 'call') inner = expression.body
  if (expression.kind === 'block' && expression.args.length === 1) inner = expression.args[0]
  if (expression.kind === 'query' && expression.form === 'scalar' && expression.sources.length === 0) {
    if (expression.args.length === 1) inner = expression.outputs[0]
  }
  return inner && inner.kind !== 'unreadable' ? unwrapUntil(inner, stops) : expression
}

/** The terms of nested ANDs, or of nested ORs, each once. */
export function termsOf(kind: 'and' | 'or', expression: Expression): Expression[] {
  const found = new Set([expression])
  for (const term of found) {
    const inner = unwrap(term)
    if (inner.kind === kind) for (const child of inner.args) found.add(child)
  }
  return [...found].filter((term) => unwrap(term).kind !== kind)
}

export function withoutCasts(expression: Expression): Expression {
  const inner = unwrap(expression)
  return inner.kind === 'cast' && inner.args[0] ? withoutCasts(inner.args[0]) : inner
}

/** Equal for expressions that say the same thing in the same way, whatever their aliases. */
export const spelling: (expression: Expression) => string = remember((expression) => {
  const inner = unwrapUntil(expression, ({ kind }) => kind === 'call')
  const children = inner.kind === 'call' ? inner.inputs : inner.args
  const label = inner.kind === 'constant' ? inner.value : 'name' in inner ? inner.name : ''
  const tables = inner.kind === 'query' ? inner.sources.map(({ relation }) => relation?.id) : ''
  const text = JSON.stringify([inner.kind, label, tables, children.map(spelling)])
  // Written out, a part that is used twice at each level would double the text each time.
  return text.length > 500 ? createHash('sha256').update(text).digest('base64') : text
})
