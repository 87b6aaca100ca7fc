export type JsonValue = string | number | boolean | null | readonly JsonValue[] | JsonObject
export type JsonObject = { readonly [key: string]: JsonValue | undefined }

/**
 * For each scalar type: what a caller may pass (`input`), what `rls.current()` gives (`value`), the
 * expression's type in a policy (`expression`), and the column types that it can be compared with.
 */
export interface ScalarTypes {
  integer: { input: number | string; value: number; expression: number; column: number }
  bigint: { input: Digits; value: string; expression: string; column: Digits }
  numeric: { input: Digits; value: string; expression: string; column: Digits }
  text: { input: string; value: string; expression: string; column: string }
  uuid: { input: string; value: string; expression: string; column: string }
  boolean: { input: boolean | string; value: boolean; expression: boolean; column: boolean }
  date: { input: Date | string; value: string; expression: Date; column: Date | string }
  timestamptz: { input: Date | string; value: string; expression: Date; column: Date | string }
}

type Digits = bigint | number | string

export type ScalarType = keyof ScalarTypes

/** A context field's PostgreSQL type. */
export type FieldType = ScalarType | `${ScalarType}[]` | 'jsonb'

export interface FieldOptions {
  readonly type: FieldType
  /** Lets a context leave the field out. It is then NULL in policies. */
  readonly optional?: boolean
  /** The PostgreSQL setting that carries it. Default: `rls.` and the field's name in snake case. */
  readonly setting?: string
  /** JSON Schema constraints. They see `bigint` and `numeric` as numbers, and dates as ISO strings. */
  readonly schema?: Readonly<Record<string, unknown>>
}

/** What `withContext` takes. */
export type ContextFields = { readonly [name: string]: FieldType | FieldOptions }

export type TypeOfField<Field> = Field extends { readonly type: infer Type } ? Type : Field

type SideOf<Type, Side extends 'input' | 'value'> = Type extends ScalarType
  ? ScalarTypes[Type][Side]
  : Type extends `${infer Element extends ScalarType}[]`
    ? readonly ScalarTypes[Element][Side][]
    : Side extends 'input'
      ? object | string | number | boolean
      : JsonValue

type OptionalNames<F> = { [K in keyof F]: F[K] extends { readonly optional: true } ? K : never }[keyof F]

type Flat<T> = { [K in keyof T]: T[K] } & {}

/** What `rls.run()` takes: each field as its own type, or as a string that means exactly one value. */
export type ContextInput<F extends ContextFields> = Flat<
  { readonly [K in Exclude<keyof F, OptionalNames<F>>]: SideOf<TypeOfField<F[K]>, 'input'> } & {
    readonly [K in OptionalNames<F>]?: SideOf<TypeOfField<F[K]>, 'input'> | null | undefined
  }
>

/** A validated context, frozen, as `rls.current()` gives it. */
export type ContextValues<F extends ContextFields> = Flat<
  { readonly [K in Exclude<keyof F, OptionalNames<F>>]: SideOf<TypeOfField<F[K]>, 'value'> } & {
    readonly [K in OptionalNames<F>]?: SideOf<TypeOfField<F[K]>, 'value'>
  }
>
