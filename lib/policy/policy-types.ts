import type { Expression, ExpressionBuilder, InsertType, RawBuilder, SelectType, SqlBool } from 'kysely'
import type {
  ContextFields,
  JsonValue,
  ScalarType,
  ScalarTypes,
  TypeOfField,
} from '../context/field-types.js'
import type { Commands, IsolationOptions, ParentOptions } from './declarations.js'

/** The types of a row's columns that are kinds of `Wide`, such as a branded string. */
type KindsOf<Row, Wide> = {
  [C in keyof Row]-?: NonNullable<SelectType<Row[C]>> extends infer T extends Wide ? T : never
}[keyof Row]

/**
 * Kysely takes a factory wherever it takes an expression. Posing as one factory for each of `Types`, none
 * of which can be called, lets a `bigint` field suit a column typed as string, number or bigint.
 */
type Suits<Types> = (
  Types extends unknown
    ? (factory: (this: never) => Expression<Types>) => void
    : never
) extends (factory: infer All) => void
  ? All
  : never

type FieldExpression<Type, Row> = Type extends ScalarType
  ? RawBuilder<ScalarTypes[Type]['expression']> &
      Suits<ScalarTypes[Type]['column']> &
      Suits<KindsOf<Row, ScalarTypes[Type]['column']>>
  : Type extends `${infer Element extends ScalarType}[]`
    ? RawBuilder<ScalarTypes[Element]['expression'][]>
    : RawBuilder<JsonValue> & Suits<Exclude<KindsOf<Row, object>, Date>>

/** The `ctx` of a policy: each field as an expression that is NULL when unset. */
export type ContextExpressions<F extends ContextFields, Row = unknown> = {
  readonly [K in keyof F]: FieldExpression<TypeOfField<F[K]>, Row>
}

// Raw `sql` without a type argument is a `RawBuilder<unknown>`. A bare context field is no such thing.
type Condition = Expression<SqlBool | null> | (RawBuilder<unknown> & { readonly call?: never })

/** A clause of a policy: a function of Kysely's expression builder and the context, or an expression. */
export type PolicyExpression<DB, TB extends keyof DB, F extends ContextFields> =
  ((eb: ExpressionBuilder<DB, TB>, ctx: ContextExpressions<F, DB[TB]>) => Condition) | Condition

export interface PolicyOptions<DB, TB extends keyof DB, F extends ContextFields> {
  /** A list gives one policy for each command, named `<name>_<command>`. Default: `all`. */
  readonly for?: Commands
  /** The roles that the policy applies to. Default: every role. */
  readonly to?: string | readonly string[]
  /** Which existing rows the command may see. */
  readonly using?: PolicyExpression<DB, TB, F>
  /** Which rows it may write. Default: those that `using` allows. */
  readonly withCheck?: PolicyExpression<DB, TB, F>
}

/** The scalar fields whose type suits a column. */
export type FieldsThatSuit<F extends ContextFields, Column> = {
  [K in keyof F & string]: TypeOfField<F[K]> extends infer Type extends ScalarType
    ? unknown extends Column
      ? K
      : [NonNullable<SelectType<Column>>] extends [ScalarTypes[Type]['column']]
        ? K
        : never
    : never
}[keyof F & string]

/** What `isolateBy` takes with a membership. */
export interface SharingOptions<DB, TB extends keyof DB, F extends ContextFields> extends ParentOptions {
  /** Rows outside the boundary that anyone may read, even anonymous, and that nobody outside it may write. */
  readonly alsoVisible?: PolicyExpression<DB, TB, F>
}

/** What `isolateBy` takes with a context field. */
export interface BoundaryOptions<DB, TB extends keyof DB, F extends ContextFields>
  extends IsolationOptions,
    SharingOptions<DB, TB, F> {}

/** An expression of this type, or a context field that suits it. */
export type Operand<T> = Expression<T | null> | ((this: never) => Expression<T | null>)

/** A branded or literal type as its primitive. */
export type Widened<T> = T extends string ? string : T extends number ? number : T extends bigint ? bigint : T

/** The values that a column gives and takes. A `bigint` one often gives strings and takes numbers too. */
export type ValuesOf<Column> = unknown extends Column
  ? unknown
  : NonNullable<SelectType<Column> | InsertType<Column>>

/** `Then` if one column can refer to the other. Two different brands cannot. */
export type IfAlike<A, B, Then> = [A] extends [B] ? Then : [B] extends [A] ? Then : never

/** Each `table.column` whose type suits a column. */
export type KeysThatSuit<DB, Column> = {
  [T in keyof DB & string]: {
    [K in keyof DB[T] & string]: IfAlike<ValuesOf<DB[T][K]>, ValuesOf<Column>, `${T}.${K}`>
  }[keyof DB[T] & string]
}[keyof DB & string]
