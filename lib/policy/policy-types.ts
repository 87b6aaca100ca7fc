import type { Expression, ExpressionBuilder, RawBuilder, SelectType, SqlBool } from 'kysely'
import type { ContextFields, ScalarType, ScalarTypes, TypeOfField } from '../context/field-types.js'
import type { Commands } from './declarations.js'

/**
 * Kysely takes a factory wherever it takes an expression. Posing as one, which nobody can call, lets a
 * `bigint` field suit a column typed as string, number or bigint, and a `uuid` field a branded string.
 */
type Suits<Column> = <T extends Column | null>(this: never) => Expression<T>

type FieldExpression<Type> = Type extends ScalarType
  ? RawBuilder<ScalarTypes[Type]['expression']> & Suits<ScalarTypes[Type]['column']>
  : Type extends `${infer Element extends ScalarType}[]`
    ? RawBuilder<ScalarTypes[Element]['expression'][]>
    : RawBuilder<unknown> & Suits<object>

/** The `ctx` of a policy: each field as an expression that is NULL when unset. */
export type ContextExpressions<F extends ContextFields> = {
  readonly [K in keyof F]: FieldExpression<TypeOfField<F[K]>>
}

// Raw `sql` without a type argument is a `RawBuilder<unknown>`. A bare context field is no such thing.
type Condition = Expression<SqlBool | null> | (RawBuilder<unknown> & { readonly call?: never })

/** A clause of a policy: a function of Kysely's expression builder and the context, or an expression. */
export type PolicyExpression<DB, TB extends keyof DB, F extends ContextFields> =
  ((eb: ExpressionBuilder<DB, TB>, ctx: ContextExpressions<F>) => Condition) | Condition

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
