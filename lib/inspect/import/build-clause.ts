import { type Expression, type ExpressionBuilder, sql } from 'kysely'
import type { Term } from '../../analysis/expression/read-condition.js'
import { currentUser } from '../../policy/current-user.js'

type Builder = ExpressionBuilder<Record<string, Record<string, unknown>>, string>
type Built = Expression<boolean>

/** The clause that `clauseSource` writes for the same term. */
export function buildClause(clause: Term): (eb: never, ctx: never) => Built {
  return (eb: Builder, ctx: Record<string, Expression<unknown[]>>) => {
    const build = (term: Term): Built => {
      switch (term.kind) {
        case 'raw':
          return sql.raw(term.sql)
        case 'column':
          return eb.ref(term.name) as Built
        case 'field':
          return ctx[term.name] as unknown as Built
        case 'any field':
          return eb.fn.any(ctx[term.name] as Expression<unknown[]>) as Built
        case 'constant':
          return eb.lit(term.value as boolean)
        case 'current user':
          return currentUser as unknown as Built
        case 'not':
          return eb.not(build(term.term))
        case 'comparison': {
          const { left, operator, right } = term
          const value = right.kind === 'constant' ? right.value : build(right)
          return eb(left.kind === 'column' ? left.name : build(left), operator, value as never) as Built
        }
        default:
          return eb[term.kind](term.terms.map(build)) as Built
      }
    }
    return build(clause)
  }
}
