import type { A_Const, A_Expr, CaseExpr, FuncCall, Node } from 'libpg-query'
import { evaluate } from './evaluate.js'
import { constant, type Expression, other, type Query } from './expression.js'
import { namesOf, outerNodesOf } from './parse-tree.js'
import { resolveName, type Scope } from './scope.js'
import { translateStatement } from './translate-statement.js'

const QUERY_FORMS: Readonly<Record<string, Query['form']>> = {
  EXISTS_SUBLINK: 'exists',
  EXPR_SUBLINK: 'scalar',
  ANY_SUBLINK: 'any',
  ARRAY_SUBLINK: 'array',
}
const STATEMENTS = ['SelectStmt', 'InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt']

// The tree leaves out a field that is zero, false or empty.
function valueOfConstant({ ival, fval, sval, boolval, bsval }: A_Const): string | boolean | null {
  if (boolval) return boolval.boolval ?? false
  if (ival) return `${ival.ival ?? 0}`
  return sval ? (sval.sval ?? '') : (fval?.fval ?? bsval?.bsval ?? null)
}

function translateOperator({ kind, name, lexpr, rexpr }: A_Expr, scope: Scope): Expression {
  const args = [lexpr, rexpr].flatMap((side) => (side ? translate(side, scope) : []))
  const symbol = namesOf(name).at(-1) ?? ''
  if (kind === 'AEXPR_OP' || kind === 'AEXPR_LIKE' || kind === 'AEXPR_ILIKE') {
    return { kind: 'operator', name: symbol, args }
  }
  if (kind === 'AEXPR_OP_ANY' || (kind === 'AEXPR_IN' && symbol === '=')) {
    return { kind: 'operator', name: `any${symbol}`, args }
  }
  if (kind === 'AEXPR_NULLIF') return { kind: 'operator', name: 'nullif', args }
  const distinct: Expression = { kind: 'operator', name: 'distinct', args }
  if (kind === 'AEXPR_NOT_DISTINCT') return { kind: 'not', args: [distinct] }
  return kind === 'AEXPR_DISTINCT' ? distinct : other(...args)
}

function translateCall({ funcname, args = [], location: at = 0 }: FuncCall, scope: Scope): Expression {
  const [name = '', schema] = namesOf(funcname).reverse()
  const inputs = args.map((arg) => translate(arg, scope))
  if (name === 'current_setting' && (schema ?? 'pg_catalog') === 'pg_catalog') {
    const [setting, missingOk] = inputs.map((input) => evaluate(input, 'any'))
    const known = typeof setting === 'string' ? setting.toLowerCase() : undefined
    return {
      kind: 'setting',
      name: known,
      missingOk: missingOk === true || typeof missingOk === 'string',
      at,
      args: inputs,
    }
  }
  const routine = scope.index.findRoutine(name, schema ? [schema] : scope.searchPath, inputs.length)
  // An extension's compiled function, such as a citext comparison, is as plain as PostgreSQL's own.
  if (!routine || (routine.fromExtension && !routine.definition)) {
    return { kind: 'call', name, at, inputs, routine: undefined, body: undefined, args: inputs }
  }
  const labels = args.map((arg) => ('NamedArgExpr' in arg ? arg.NamedArgExpr.name : undefined))
  const ordered = routine.parameters.map(
    (parameter, place) =>
      inputs[labels.indexOf(parameter)] ?? (labels[place] ? undefined : inputs[place]) ?? other(),
  )
  const body = scope.expand(routine, ordered)
  return { kind: 'call', name, at, inputs, routine, body, args: [...inputs, body] }
}

function translateCase({ arg, args = [], defresult }: CaseExpr, scope: Scope): Expression {
  const subject = arg && translate(arg, scope)
  const branches = args.flatMap((branch): Expression[] => {
    if (!('CaseWhen' in branch)) return []
    const when = translate(branch.CaseWhen.expr, scope)
    const condition: Expression = subject ? { kind: 'operator', name: '=', args: [subject, when] } : when
    return [condition, translate(branch.CaseWhen.result, scope)]
  })
  return { kind: 'case', args: [...branches, translate(defresult, scope)] }
}

export function translate(node: Node | undefined, scope: Scope): Expression {
  if (!node) return constant(null)
  const all = (nodes: readonly (Node | undefined)[] = []): Expression[] =>
    nodes.map((n) => translate(n, scope))

  if ('A_Const' in node) return constant(valueOfConstant(node.A_Const))
  if ('ColumnRef' in node) return resolveName(namesOf(node.ColumnRef.fields), scope)
  if ('ParamRef' in node) return scope.variables.get(`$${node.ParamRef.number}`) ?? other()
  if ('A_Expr' in node) return translateOperator(node.A_Expr, scope)
  if ('FuncCall' in node) return translateCall(node.FuncCall, scope)
  if ('CaseExpr' in node) return translateCase(node.CaseExpr, scope)
  if ('CoalesceExpr' in node) return { kind: 'coalesce', args: all(node.CoalesceExpr.args) }
  if ('A_ArrayExpr' in node) return { kind: 'list', args: all(node.A_ArrayExpr.elements) }
  if ('List' in node) return { kind: 'list', args: all(node.List.items) }
  if ('ResTarget' in node) return translate(node.ResTarget.val, scope)
  if ('NamedArgExpr' in node) return translate(node.NamedArgExpr.arg, scope)
  if ('ReturnStmt' in node) return translate(node.ReturnStmt.returnval, scope)
  if ('CallStmt' in node) return translateCall(node.CallStmt.funccall ?? {}, scope)
  if ('BoolExpr' in node) {
    const { boolop, args } = node.BoolExpr
    return { kind: boolop === 'AND_EXPR' ? 'and' : boolop === 'OR_EXPR' ? 'or' : 'not', args: all(args) }
  }
  if ('NullTest' in node) {
    return { kind: 'operator', name: node.NullTest.nulltesttype ?? '', args: all([node.NullTest.arg]) }
  }
  if ('BooleanTest' in node) {
    return { kind: 'operator', name: node.BooleanTest.booltesttype ?? '', args: all([node.BooleanTest.arg]) }
  }
  if ('TypeCast' in node) {
    const { arg, typeName } = node.TypeCast
    const name = `${namesOf(typeName?.names).at(-1)}${typeName?.arrayBounds ? '[]' : ''}`
    return { kind: 'cast', name, args: all([arg]) }
  }
  if ('SQLValueFunction' in node) {
    const name = node.SQLValueFunction.op ?? ''
    return /USER|ROLE/.test(name) ? { kind: 'user', name, args: [] } : other()
  }
  if ('SubLink' in node) {
    const { subLinkType = '', testexpr, subselect } = node.SubLink
    const test = testexpr && translate(testexpr, scope)
    return translateStatement(
      subselect && 'SelectStmt' in subselect ? subselect.SelectStmt : {},
      scope,
      translate,
      QUERY_FORMS[subLinkType] ?? 'other',
      test,
    )
  }
  const [type = '', fields = {}] = Object.entries(node)[0] ?? []
  if (STATEMENTS.includes(type)) return translateStatement(fields, scope, translate, 'scalar')
  return other(...all(outerNodesOf(fields)))
}
