import { sqlTokens } from '../../base/sql-tokens.js'
import type { Column } from '../../catalog/catalog.js'
import type { ContextField } from '../../context/context-field.js'
import { operands } from './split-condition.js'

const OPERATORS = ['=', '<>', '<', '<=', '>', '>='] as const

export type Operator = (typeof OPERATORS)[number] | 'is' | 'is not' | 'in'

type Field = Pick<ContextField, 'name' | 'type' | 'setting'>

type Constant = string | number | boolean | null

/** A clause or a part of one, as Kysely's builder can say it. What it cannot say stays `raw`. */
export type Term =
  | { readonly kind: 'raw'; readonly sql: string }
  | { readonly kind: 'column' | 'field' | 'any field'; readonly name: string }
  | { readonly kind: 'constant'; readonly value: Constant | readonly Constant[] }
  | { readonly kind: 'current user' }
  | { readonly kind: 'and' | 'or'; readonly terms: readonly Term[] }
  | { readonly kind: 'not'; readonly term: Term }
  | { readonly kind: 'comparison'; readonly left: Term; readonly operator: Operator; readonly right: Term }

/** What a clause may name. */
export interface Names {
  readonly columns: readonly Pick<Column, 'name' | 'type' | 'domain'>[]
  readonly fields: readonly Field[]
}

/** Such a name stays itself under CamelCasePlugin too, should the team add it. */
export const PLAIN_NAME = /^[a-z][a-z0-9_]*$/

// Deeper than this, a clause stays raw, and the stack is safe.
const MAX_DEPTH = 20

const raw = (sql: string): Term => ({ kind: 'raw', sql })

/** Each way in which the server prints what `ctx` compiles to. */
function printedForms({ setting, type }: Field): string[] {
  const printed = type.replace('timestamptz', 'timestamp with time zone')
  const text = `NULLIF(current_setting('${setting}'::text, true), ''::text)`
  const bare = type === 'text' ? text : `(${text})::${printed}`
  const selected = `( SELECT ${bare} AS "nullif")`
  return [bare, type.endsWith('[]') ? `${selected}::${printed}` : selected]
}

function columnOf(sql: string, { columns }: Names): Names['columns'][number] | undefined {
  return columns.find(({ name }) => PLAIN_NAME.test(name) && (sql === name || sql === `"${name}"`))
}

function fieldOf(sql: string, { fields }: Names): Field | undefined {
  return fields.find((field) => printedForms(field).includes(sql))
}

/** A constant that Kysely's types take for a column of `type`, and that the server gives that type again. */
function constantOf(sql: string, type: string): Constant | undefined {
  if (type === 'boolean') return sql === 'true' ? true : sql === 'false' ? false : undefined
  if (type === 'integer' || type === 'smallint') return /^\d{1,9}$/.test(sql) ? Number(sql) : undefined
  // A type with a schema is an enum, since an extension's type has operators that are printed with theirs.
  if (type !== 'text' && type !== 'uuid' && !type.includes('.')) return undefined
  const [, text, cast] = /^'((?:[^'\\]|'')*)'::(.+)$/s.exec(sql) ?? []
  return cast === type ? text?.replaceAll("''", "'") : undefined
}

function operand(sql: string, names: Names): Term {
  const [column, field] = [columnOf(sql, names), fieldOf(sql, names)]
  if (column) return { kind: 'column', name: column.name }
  if (field) return { kind: 'field', name: field.name }
  return sql === 'CURRENT_USER' ? { kind: 'current user' } : raw(sql)
}

/** The two sides of `(left op right)`. The server puts each operator in parentheses of its own. */
function sides(sql: string): [left: string, operator: string, right: string] | undefined {
  let depth = 0
  let found: [string, string, string] | undefined
  for (const { kind, text, start, end } of sqlTokens(sql)) {
    if (kind === 'symbol' && (text === '(' || text === '[')) depth++
    if (kind === 'symbol' && (text === ')' || text === ']')) depth--
    if (depth === 0 && end < sql.length) return undefined
    if (depth !== 1) continue
    if (kind === 'word' && /^(select|with|case)$/.test(text)) return undefined
    const [operator] =
      sql[start - 1] === ' ' ? (/^([=<>]+|IS(?: NOT)?)(?= )/.exec(sql.slice(start, start + 8)) ?? []) : []
    if (operator) found ??= [sql.slice(1, start - 1), operator, sql.slice(start + operator.length + 1, -1)]
  }
  return sql.startsWith('(') && sql.endsWith(')') ? found : undefined
}

/** The items of `ANY (ARRAY[…])`, which is how the server prints `in` with two or more. */
function listOf(sql: string, type: string): Constant[] | undefined {
  const [, inside] = /^ARRAY\[(.*)\]$/s.exec(sql) ?? []
  if (inside === undefined) return undefined
  const commas = [...sqlTokens(inside)].filter(({ kind, text }) => kind === 'symbol' && text === ',')
  const values = [...commas, undefined].map((comma, at) =>
    constantOf(inside.slice(commas[at - 1]?.end ?? 0, comma?.start).trim(), type),
  )
  return values.length > 1 && values.every((value) => value !== undefined) ? values : undefined
}

function comparison(sql: string, names: Names): Term | undefined {
  const [leftSql, printed, rightSql] = sides(sql) ?? []
  if (leftSql === undefined || rightSql === undefined) return undefined
  const compare = (left: Term, operator: Operator, right: Term): Term | undefined =>
    left.kind === 'raw' && right.kind === 'raw' ? undefined : { kind: 'comparison', left, operator, right }
  const left = operand(leftSql, names)
  if (printed === 'IS' || printed === 'IS NOT') {
    if (rightSql !== 'NULL' || left.kind === 'raw') return undefined
    return compare(left, printed === 'IS' ? 'is' : 'is not', { kind: 'constant', value: null })
  }
  const operator = OPERATORS.find((known) => known === printed)
  if (!operator) return undefined

  const column = columnOf(leftSql, names)
  const type = column && !column.domain ? column.type : ''
  const [, quantifier, array = ''] = /^(ANY|ALL) \((.*)\)$/s.exec(rightSql) ?? []
  if (quantifier) {
    if (!column || quantifier === 'ALL' || operator !== '=') return undefined
    const [field, list] = [fieldOf(array, names), listOf(array, type)]
    if (field) return compare(left, '=', { kind: 'any field', name: field.name })
    return list && compare(left, 'in', { kind: 'constant', value: list })
  }

  // The server casts a varchar column that is compared with a text, and will do so again.
  const cast = columnOf(/^\((.*)\)::text$/s.exec(leftSql)?.[1] ?? '', names)
  const value = constantOf(rightSql, cast?.type === 'character varying' ? 'text' : type)
  const right: Term = value === undefined ? operand(rightSql, names) : { kind: 'constant', value }
  if (
    cast?.type === 'character varying' &&
    (value !== undefined || fieldOf(rightSql, names)?.type === 'text')
  )
    return compare({ kind: 'column', name: cast.name }, operator, right)
  return compare(left, operator, right)
}

/** Reads a clause as the server printed it. The result compiles to SQL that the server prints the same. */
export function readCondition(sql: string, names: Names, depth = 0): Term {
  if (sql === 'true' || sql === 'false') return { kind: 'constant', value: sql === 'true' }
  if (depth > MAX_DEPTH || /^\( (SELECT|WITH|VALUES)/.test(sql)) return raw(sql)
  const read = (part: string): Term => readCondition(part, names, depth + 1)
  for (const kind of ['or', 'and'] as const) {
    const parts = operands(sql, kind)
    if (parts.length === 1) continue
    const terms = parts.map(read)
    return terms.every((term) => term.kind === 'raw') ? raw(sql) : { kind, terms }
  }
  if (sql.startsWith('(NOT ') && sql.endsWith(')')) {
    const term = read(sql.slice(5, -1))
    return term.kind === 'raw' ? raw(sql) : { kind: 'not', term }
  }
  const column = columnOf(sql, names)
  return column ? { kind: 'column', name: column.name } : (comparison(sql, names) ?? raw(sql))
}
