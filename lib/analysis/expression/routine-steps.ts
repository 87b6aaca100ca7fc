import type { Node } from 'libpg-query'
import type { Routine } from '../../catalog/catalog.js'
import type { Command } from '../../policy/security-state.js'
import { nameOf, textOf } from './mentions.js'
import { itemsOf, nodesOf } from './parse-tree.js'
import type { Parser } from './parser.js'
import { type EmbeddedSql, embeddedStatement, statementsOf } from './routine-body.js'

/** A statement in a function's body. */
export interface Step {
  readonly statement: Node
  /** Whether every call runs it, and fails if it fails. */
  readonly certain: boolean
}

interface Branch {
  readonly cond?: { readonly PLpgSQL_expr: EmbeddedSql }
  readonly then_body?: unknown
  readonly stmts?: unknown
  readonly elsif_list?: readonly { readonly PLpgSQL_if_elsif: Branch }[]
  readonly else_body?: unknown
}

/** The value of a condition, where `tg_op` alone decides it. */
function decide(node: Node | undefined, operation: string | undefined): boolean | undefined {
  if (node && 'BoolExpr' in node) {
    const values = (node.BoolExpr.args ?? []).map((argument) => decide(argument, operation))
    if (node.BoolExpr.boolop === 'NOT_EXPR') return values[0] === undefined ? undefined : !values[0]
    const deciding = node.BoolExpr.boolop === 'OR_EXPR'
    return values.includes(deciding) ? deciding : values.includes(undefined) ? undefined : !deciding
  }
  if (!node || !('A_Expr' in node) || operation === undefined) return undefined
  const { kind, name, lexpr, rexpr } = node.A_Expr
  const operator = nameOf(name).name
  const values = itemsOf(rexpr).map(textOf)
  if (!lexpr || !('ColumnRef' in lexpr) || nameOf(lexpr.ColumnRef.fields).name !== 'tg_op') return undefined
  if (kind !== 'AEXPR_OP' && kind !== 'AEXPR_IN') return undefined
  if (!['=', '<>'].includes(operator) || values.includes(undefined)) return undefined
  return values.includes(operation) === (operator === '=')
}

function plpgsqlSteps(parser: Parser, tree: unknown, operation: string | undefined): Step[] {
  const steps: Step[] = []
  let returned: 'no' | 'maybe' | 'yes' = 'no'
  const parse = (sql: EmbeddedSql): Node[] => parser.statements(embeddedStatement(sql)) ?? []

  const runIf = (first: Branch, reached: boolean): void => {
    let certain = reached
    for (const branch of [first, ...(first.elsif_list ?? []).map((elsif) => elsif.PLpgSQL_if_elsif)]) {
      run(branch.cond, certain)
      const target = nodesOf(branch.cond && parse(branch.cond.PLpgSQL_expr))[2]?.node
      const taken = decide(target, operation)
      certain &&= taken !== undefined
      if (taken !== false) run(branch.then_body ?? branch.stmts, certain)
      if (taken) return
    }
    run(first.else_body, certain)
  }

  const run = (part: unknown, certain: boolean): void => {
    if (typeof part !== 'object' || part === null) return
    for (const [key, child] of Object.entries(part)) {
      if (returned === 'yes') return
      if (key === 'PLpgSQL_expr') {
        steps.push(...parse(child).map((statement) => ({ statement, certain: certain && returned === 'no' })))
      } else if (key === 'PLpgSQL_stmt_if') runIf(child, certain)
      // A handler may swallow the error.
      else if (key === 'PLpgSQL_stmt_block') run([child.body, child.exceptions], certain && !child.exceptions)
      // A loop may have no turn, a CASE takes one branch, and a cursor's query runs only when it is opened.
      else run(child, certain && !['body', 'PLpgSQL_stmt_case', 'cursor_explicit_expr'].includes(key))
      if (key === 'PLpgSQL_stmt_return') returned = certain ? 'yes' : 'maybe'
    }
  }

  run(tree, true)
  return steps
}

/** The statements that a call may run. `trigger` is the command that fired it. Dynamic SQL is not among them. */
export function stepsOf(parser: Parser, routine: Routine, trigger?: Command): Step[] {
  const plpgsql = routine.language === 'plpgsql'
  const tree = plpgsql ? parser.plpgsql(routine.definition ?? '') : undefined
  if (tree) return plpgsqlSteps(parser, tree, trigger?.toUpperCase())
  return statementsOf(parser, routine).map((statement) => ({ statement, certain: !plpgsql }))
}
