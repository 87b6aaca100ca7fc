import {
  type AliasableExpression,
  type Expression,
  type ExpressionBuilder,
  isOperationNodeSource,
  type OperationNode,
  type QueryCreator,
  type RawBuilder,
  RawNode,
  type SqlBool,
  sql,
  ValueNode,
} from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { quoteRelation } from '../base/sql-text.js'
import type { ContextFields, FieldType, JsonValue, ScalarType, ScalarTypes } from '../context/field-types.js'
import { isContextField } from './context-sql.js'
import type { DeclaredFunction } from './declarations.js'
import type { ContextExpressions, Operand } from './policy-types.js'
import type { Registry } from './registry.js'

/** The arguments of a function, in their order, each with its type. */
export type FunctionArguments = { readonly [name: string]: FieldType }

/** What a function can return. */
export type FunctionResult = FieldType | `setof ${ScalarType}` | 'void'

type Side<Type, Of extends 'expression' | 'column'> = Type extends ScalarType
  ? ScalarTypes[Type][Of]
  : Type extends `${infer Element extends ScalarType}[]`
    ? ScalarTypes[Element][Of][]
    : JsonValue

/** A call gives a set as an array. */
type Returned<Result> = Result extends 'void'
  ? unknown
  : Result extends `setof ${infer Element}`
    ? Side<Element, 'expression'>[]
    : Side<Result, 'expression'>

type Yielding<T> =
  | Operand<T>
  | { execute(): Promise<Record<string, T | null>[]> }
  | (RawBuilder<unknown> & { readonly call?: never })

type Body<Result> = Result extends 'void'
  ? Expression<unknown> | { execute(): Promise<unknown> }
  : Yielding<
      Result extends 'jsonb'
        ? unknown
        : Result extends 'boolean'
          ? SqlBool
          : Side<Result extends `setof ${infer Element}` ? Element : Result, 'column'>
    >

/** What `rls.function()` takes. */
export interface FunctionOptions<
  DB,
  F extends ContextFields,
  Args extends FunctionArguments,
  Result extends FunctionResult,
> {
  readonly args?: Args
  readonly returns: Result
  /** An expression, a query of one column, or a write. */
  readonly body: (parts: {
    readonly db: QueryCreator<DB>
    readonly eb: ExpressionBuilder<DB, never>
    readonly args: ContextExpressions<Args>
    readonly ctx: ContextExpressions<F>
  }) => Body<Result>
  /** Runs it as its owner, past the policies of the tables that it uses. They need `force: false`. */
  readonly definer?: boolean
  /** Whether it may write, or give another result each time. Default: true if the body writes. */
  readonly volatile?: boolean
  /** More schemas in which raw SQL finds names, and an extension's types their operators. */
  readonly searchPath?: readonly string[]
}

/** A call of a function of the registry, for a policy or a query. */
export type SqlFunction<Args extends FunctionArguments, Result extends FunctionResult> = (
  ...args: keyof Args extends never
    ? []
    : [
        args: {
          readonly [K in keyof Args]: Operand<Side<Args[K], 'column'>> | Side<Args[K], 'column'> | null
        },
      ]
) => AliasableExpression<Returned<Result>>

function refuse({ name }: DeclaredFunction, problem: string): never {
  throw new RlsError('RLS_ARGUMENT_INVALID', `${typeof name === 'string' ? name : name.name}() ${problem}`)
}

/** What `eb.val`, `eb.lit`, `sql.val` and `sql.lit` make. */
function isValue(node: OperationNode): boolean {
  if (!RawNode.is(node)) return ValueNode.is(node)
  const [only, ...more] = node.parameters
  return only !== undefined && more.length === 0 && node.sqlFragments.join('') === '' && isValue(only)
}

/** The expression that calls a declared function. */
export function callFunction(
  registry: Registry,
  declared: DeclaredFunction,
  given: Readonly<Record<string, unknown>> = {},
): RawBuilder<unknown> {
  const { args = {}, returns } = declared.options
  const stranger = Object.keys(given ?? {}).find((name) => !Object.hasOwn(args, name))
  if (stranger !== undefined) refuse(declared, `has no argument "${stranger}"`)
  let sameForEachRow = true
  const values = Object.entries(args).map(([name, type]) => {
    const value = given?.[name]
    if (value === undefined) refuse(declared, `needs the argument "${name}": pass null for none`)
    // A value has no type, so PostgreSQL would prefer another function of this name that takes text.
    const typed = (untyped: unknown): unknown => sql`cast(${untyped} as ${sql.raw(type)})`
    if (!isOperationNodeSource(value))
      return typed(sql.val(type === 'jsonb' && value !== null ? JSON.stringify(value) : value))
    if (isValue(value.toOperationNode())) return typed(value)
    sameForEachRow &&= isContextField(value)
    return value
  })

  const call = sql`${sql.raw(quoteRelation(registry.relationName(declared.name)))}(${sql.join(values)})`
  if (String(returns).startsWith('setof ')) return sql`array(select ${call})`
  if (!sameForEachRow || registry.isVolatile(declared)) return call
  // The sub-select has it run once for the statement. Without the cast, `= any((select …))` would be a subquery.
  return sql`(select ${call})${sql.raw(String(returns).endsWith('[]') ? `::${returns}` : '')}`
}
