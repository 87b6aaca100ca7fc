import type { EmbeddedSql } from '../../../analysis/expression/routine-body.js'

export interface Embedded {
  readonly PLpgSQL_expr?: EmbeddedSql
}

/** The fields of the statements and variables of PL/pgSQL. libpg-query has no types for them, and leaves out a zero. */
export interface Parts {
  readonly refname?: string
  readonly lineno?: number
  readonly datatype?: { readonly PLpgSQL_type?: { readonly typname?: string } }
  readonly default_val?: Embedded
  readonly fieldname?: string
  readonly recparentno?: number
  readonly fields?: readonly { readonly varno?: number }[]
  readonly varno?: number
  readonly retvarno?: number
  readonly expr?: Embedded
  readonly cond?: Embedded
  readonly query?: Embedded
  readonly sqlstmt?: Embedded
  readonly strict?: boolean
  readonly target?: Tagged
  readonly elog_level?: number
  readonly body?: readonly Tagged[]
  readonly stmts?: readonly Tagged[]
  readonly then_body?: readonly Tagged[]
  readonly elsif_list?: readonly Tagged[]
  readonly else_body?: readonly Tagged[]
  readonly exceptions?: Tagged
  readonly exc_list?: readonly Tagged[]
  readonly action?: readonly Tagged[]
  readonly params?: readonly Embedded[]
  readonly options?: readonly Tagged[]
  readonly var?: Tagged
  readonly dno?: number
}

export type Tagged = Readonly<Record<string, Parts>>

export interface Program {
  readonly datums?: readonly Tagged[]
  readonly action: Tagged
}

export function partsIn(tagged: Tagged | undefined): Parts {
  return Object.values(tagged ?? {})[0] ?? {}
}

/** Every object under a key that passes `test`, however deep. */
export function findAll(tree: unknown, test: RegExp): Parts[] {
  if (typeof tree !== 'object' || tree === null) return []
  return Object.entries(tree).flatMap(([key, child]) => [
    ...(test.test(key) ? [child] : []),
    ...findAll(child, test),
  ])
}
