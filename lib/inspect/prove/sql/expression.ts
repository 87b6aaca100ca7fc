import type { A_Const, A_Expr, CaseExpr, ColumnRef, Node, SubLink } from 'libpg-query'
import { itemsOf, namesOf } from '../../../analysis/expression/parse-tree.js'
import { and, FALSE, not, or, type Term, TRUE } from '../logic/terms.js'
import { callValue } from './call.js'
import { attempt, type Frame, Unmodelled } from './machine.js'
import { pickRow } from './pick-row.js'
import {
  arrayOf,
  cast,
  compare,
  elementsOf,
  negate,
  textValue,
  typeNamed,
  unify,
  uninterpreted,
} from './types.js'
import {
  choose,
  condition,
  type Fields,
  guess,
  isFalse,
  isTrue,
  listed,
  NULL,
  type Row,
  record,
  some,
  type Value,
  valuesOf,
} from './value.js'

const COMPARISON = /^(=|<>|<|<=|>|>=)$/

function constant({ ival, fval, sval, boolval, isnull }: A_Const, frame: Frame): Value {
  if (isnull) return NULL
  if (boolval) return condition(frame.formula, boolval.boolval ? TRUE : FALSE)
  if (ival) return cast(textValue(frame, `${ival.ival ?? 0}`), 'int4', frame)
  if (sval) return textValue(frame, sval.sval ?? '')
  if (!fval?.fval) throw new Unmodelled('a bit string')
  return cast(textValue(frame, fval.fval), /^-?\d{1,18}$/.test(fval.fval) ? 'int8' : 'numeric', frame)
}

function fieldOf(fields: Fields | undefined, name: string): Value | undefined {
  const place = fields?.names.indexOf(name) ?? -1
  return place < 0 ? undefined : fields?.at(place)
}

/** As in PostgreSQL, the innermost column wins, even over a parameter. */
export function resolve({ fields }: ColumnRef, frame: Frame): Value {
  const [name = '', qualifier] = namesOf(fields).reverse()
  const sources = frame.levels.flat()
  const whole = (alias: string): Value | undefined => {
    const source = sources.find((candidate) => candidate.alias === alias)
    return source ? record(source, frame.formula, frame.vars) : frame.variables.get(alias)
  }
  const holder = sources.find(({ alias, names }) =>
    qualifier === undefined ? names.includes(name) : alias === qualifier,
  )
  const found =
    qualifier === undefined
      ? (fieldOf(holder, name) ?? frame.variables.get(name) ?? whole(name))
      : name === '*'
        ? whole(qualifier)
        : (fieldOf(holder ?? frame.variables.get(qualifier)?.fields, name) ??
          frame.variables.get(`${qualifier}.${name}`))
  if (found) return found
  throw new Unmodelled(`the name ${namesOf(fields).join('.')}`)
}

function conjunction(values: readonly Value[], { formula }: Frame): Value {
  return condition(formula, and(...values.map(isTrue)), or(...values.map(isFalse)))
}

/** `left operator any (rows)`, or with `every`, `left operator all (rows)`. */
function quantified(
  operator: string,
  left: Value,
  rows: readonly Row[],
  every: boolean,
  frame: Frame,
): Value {
  if (!COMPARISON.test(operator)) throw new Unmodelled(`the operator ${operator} on a list`)
  const tests = rows.map((row) => {
    const inner = { ...frame, vars: [...frame.vars, ...row.vars] }
    const parts = left.fields ? valuesOf(left.fields) : [left]
    if (parts.length > 1 && operator !== '=') throw new Unmodelled('a comparison of whole rows')
    const test = conjunction(
      parts.map((part, at) => compare(operator, part, row.at(at), inner)),
      inner,
    )
    return { ...row, test: every ? negate(test, inner) : test }
  })
  const { formula } = frame
  const any = condition(
    formula,
    some(formula, tests, ({ test }) => isTrue(test)),
    not(some(formula, tests, ({ test }) => not(isFalse(test)))),
  )
  return every ? negate(any, frame) : any
}

function isDistinct(a: Value, b: Value, frame: Frame): Term {
  const { fields: one } = a
  if (one && b.fields?.names.length === one.names.length) {
    const others = valuesOf(b.fields)
    return or(...valuesOf(one).map((value, at) => isDistinct(value, others[at] as Value, frame)))
  }
  return not(or(and(a.isNull, b.isNull), isTrue(compare('=', a, b, frame))))
}

function operate(symbol: string, a: Value, b: Value, frame: Frame): Value {
  if (COMPARISON.test(symbol)) return compare(symbol, a, b, frame)
  const key = b.literal ?? (b.type === 'text' ? frame.formula.textOf(b.term) : undefined)
  if (/^->>?$/.test(symbol) && a.setting && key !== undefined) {
    const part = frame.run.caller.setting({ ...a.setting, path: [...a.setting.path, key] })
    // `->` gives JSON, which has another spelling than the text in it. Only its own parts are followed.
    const value =
      symbol === '->>'
        ? part
        : { ...uninterpreted('the operator ->', [part], frame, 'jsonb'), setting: part.setting }
    return { ...value, isNull: or(a.isNull, value.isNull), setting: value.setting }
  }
  const type = /^(->>|#>>)$/.test(symbol)
    ? 'text'
    : /^(!?~~?\*?|@>|<@|&&|\?[|&]?)$/.test(symbol)
      ? 'bool'
      : undefined
  const result = uninterpreted(`the operator ${symbol}`, [a, b], frame, type)
  return symbol === '||' && a.type === 'text' && b.type === 'text' ? { ...result, type: 'text' } : result
}

function operator({ kind, name, lexpr, rexpr }: A_Expr, frame: Frame): Value {
  const { machine, formula } = frame
  const [symbol = '', schema = 'pg_catalog'] = namesOf(name).reverse()
  const left = lexpr ? machine.value(lexpr, frame) : NULL
  if (kind === 'AEXPR_IN') {
    const rows = itemsOf(rexpr).map((item) => ({
      vars: [],
      guard: TRUE,
      at: listed([machine.value(item, frame)]),
    }))
    if (left.fields) throw new Unmodelled('a comparison of whole rows')
    return quantified(symbol, left, rows, symbol === '<>', frame)
  }
  const right = machine.value(rexpr, frame)
  if (schema !== 'pg_catalog' && left.type !== 'citext')
    throw new Unmodelled(`the operator ${schema}.${symbol}`)
  if (kind === 'AEXPR_OP_ANY' || kind === 'AEXPR_OP_ALL') {
    const list = right.literal === undefined ? right : cast(right, `${left.type}[]`, frame)
    const test = quantified(symbol, left, elementsOf(list, frame), kind === 'AEXPR_OP_ALL', frame)
    return choose(formula, list.isNull, NULL, test)
  }
  if (kind === 'AEXPR_DISTINCT') return condition(formula, isDistinct(left, right, frame))
  if (kind === 'AEXPR_NOT_DISTINCT') return condition(formula, not(isDistinct(left, right, frame)))
  if (kind === 'AEXPR_NULLIF') {
    const isNull = formula.any(left.isNull, isTrue(compare('=', left, right, frame)))
    return { ...left, isNull, truth: undefined, literal: undefined }
  }
  if (!/^AEXPR_(OP|I?LIKE)$/.test(kind ?? '')) throw new Unmodelled('BETWEEN or SIMILAR TO')
  return lexpr ? operate(symbol, left, right, frame) : uninterpreted(`the prefix ${symbol}`, [right], frame)
}

function either(when: Term, a: Value, b: Value, frame: Frame): Value {
  const [one, other] = a.isNull === TRUE || b.isNull === TRUE ? [a, b] : unify(a, b, frame)
  return choose(frame.formula, when, one, other)
}

function coalesce(values: readonly Value[], frame: Frame): Value {
  return values.reduceRight((rest, value) => {
    const merged = either(not(value.isNull), value, rest, frame)
    // An empty object has no parts, just as a setting that is not set has none.
    const empty = rest.isNull === TRUE || frame.formula.textOf(rest.term) === '{}'
    return value.setting && empty ? { ...merged, setting: value.setting } : merged
  })
}

function caseValue({ arg, args = [], defresult }: CaseExpr, frame: Frame): Value {
  const value = (node: Node | undefined): Value => frame.machine.value(node, frame)
  const subject = arg && value(arg)
  return args.reduceRight((rest, branch) => {
    const { expr, result } = 'CaseWhen' in branch ? branch.CaseWhen : {}
    const test = subject ? compare('=', subject, value(expr), frame) : value(expr)
    return either(isTrue(test), value(result), rest, frame)
  }, value(defresult))
}

function subquery({ subLinkType: form, testexpr, operName, subselect }: SubLink, frame: Frame): Value {
  const { machine, formula } = frame
  if (!subselect || !('SelectStmt' in subselect)) throw new Unmodelled('a subquery')
  const result = machine.select(
    subselect.SelectStmt,
    frame,
    form === 'EXISTS_SUBLINK' || form === 'EXPR_SUBLINK',
  )
  if (form === 'EXISTS_SUBLINK') return condition(formula, some(formula, result.rows))
  if (form === 'EXPR_SUBLINK') return { ...pickRow(result, frame).at(0), literal: undefined }
  if (form === 'ARRAY_SUBLINK')
    return { isNull: FALSE, term: formula.fresh('Int', frame.vars), items: result.rows }
  if (form !== 'ANY_SUBLINK' && form !== 'ALL_SUBLINK') throw new Unmodelled('a comparison with a subquery')
  const left = machine.value(testexpr, frame)
  return quantified(namesOf(operName).at(-1) ?? '=', left, result.rows, form === 'ALL_SUBLINK', frame)
}

function currentValue(op: string, frame: Frame): Value {
  const { identity, run, formula } = frame
  if (/^SVFOP_(CURRENT_USER|CURRENT_ROLE|USER)$/.test(op))
    return identity === run.caller.identity
      ? run.caller.user
      : { ...textValue(frame, identity.name), literal: undefined }
  // Times are counted from now.
  if (op === 'SVFOP_CURRENT_TIMESTAMP') return { isNull: FALSE, term: '0', type: 'timestamptz' }
  return { ...guess(formula, [], op.slice('SVFOP_'.length).toLowerCase()), isNull: FALSE }
}

function modelled(node: Node, outer: Frame): Value {
  const { machine, formula } = outer
  if ('ResTarget' in node) return machine.value(node.ResTarget.val, outer)
  if ('NamedArgExpr' in node) return machine.value(node.NamedArgExpr.arg, outer)
  if ('FuncCall' in node) return callValue(node.FuncCall, outer)
  if ('TypeCast' in node) {
    const { arg, typeName = {} } = node.TypeCast
    const value = cast(machine.value(arg, outer), typeNamed(typeName, outer), outer)
    const limits = typeName.typmods?.map((limit) => machine.value(limit, outer))
    return limits ? uninterpreted('a cast with a length', [value, ...limits], outer, value.type) : value
  }
  const frame = outer.certain ? { ...outer, certain: false } : outer
  const all = (nodes: readonly Node[] = []): Value[] => nodes.map((part) => machine.value(part, frame))
  if ('A_Const' in node) return constant(node.A_Const, frame)
  if ('ColumnRef' in node) return resolve(node.ColumnRef, frame)
  if ('ParamRef' in node)
    return resolve({ fields: [{ String: { sval: `$${node.ParamRef.number}` } }] }, { ...frame, levels: [] })
  if ('A_Expr' in node) return operator(node.A_Expr, frame)
  if ('SubLink' in node) return subquery(node.SubLink, frame)
  if ('CaseExpr' in node) return caseValue(node.CaseExpr, frame)
  if ('CoalesceExpr' in node) return coalesce(all(node.CoalesceExpr.args), frame)
  if ('SQLValueFunction' in node) return currentValue(node.SQLValueFunction.op ?? '', frame)
  if ('A_ArrayExpr' in node) {
    const items = all(node.A_ArrayExpr.elements)
    if (items.some((item) => item.items || item.type?.endsWith('[]')))
      throw new Unmodelled('an array of arrays')
    return arrayOf(items, frame)
  }
  if ('RowExpr' in node) {
    const values = all(node.RowExpr.args)
    return record({ names: values.map((_, at) => `f${at + 1}`), at: listed(values) }, formula, frame.vars)
  }
  if ('BoolExpr' in node) {
    const values = all(node.BoolExpr.args).map((value) =>
      value.literal ? cast(value, 'bool', frame) : value,
    )
    if (node.BoolExpr.boolop === 'AND_EXPR') return conjunction(values, frame)
    if (node.BoolExpr.boolop === 'NOT_EXPR') return negate(values[0] as Value, frame)
    return condition(formula, or(...values.map(isTrue)), and(...values.map(isFalse)))
  }
  if ('NullTest' in node) {
    const value = machine.value(node.NullTest.arg, frame)
    const nulls = (value.fields ? valuesOf(value.fields) : [value]).map(({ isNull }) => isNull)
    return condition(formula, and(...(node.NullTest.nulltesttype === 'IS_NULL' ? nulls : nulls.map(not))))
  }
  if ('BooleanTest' in node) {
    const { arg, booltesttype: test = '' } = node.BooleanTest
    const value = machine.value(arg, frame)
    const holds = test.endsWith('TRUE')
      ? isTrue(value)
      : test.endsWith('FALSE')
        ? isFalse(value)
        : value.isNull
    return condition(formula, test.includes('NOT') ? not(holds) : holds)
  }
  if ('A_Indirection' in node) {
    const { arg, indirection: [step, ...more] = [] } = node.A_Indirection
    const value = machine.value(arg, frame)
    const field = step && 'String' in step ? fieldOf(value.fields, step.String.sval ?? '') : undefined
    if (field && more.length === 0) return field
    if (step && 'A_Indices' in step && !step.A_Indices.is_slice && more.length === 0) {
      const type = value.type?.endsWith('[]') ? value.type.slice(0, -2) : undefined
      return uninterpreted(
        'an element of an array',
        [value, machine.value(step.A_Indices.uidx, frame)],
        frame,
        type,
      )
    }
  }
  throw new Unmodelled(`an expression of the kind ${Object.keys(node)[0]}`)
}

export function evaluate(node: Node | undefined, frame: Frame): Value {
  if (!node) return NULL
  return (
    frame.bound.get(node) ??
    attempt(
      () => modelled(node, frame),
      (what) => frame.machine.opaque(node, frame, what),
    )
  )
}
