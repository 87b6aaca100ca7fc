import { sqlTokens } from '../base/sql-tokens.js'
import type { ContextField } from '../context/context-field.js'
import { contextFieldSql } from './context-sql.js'

/** A token, a context field, or whatever stands between brackets or between `case` and `end`. */
export interface Piece {
  /**
   * A keyword, a symbol or an opening bracket as it is. Otherwise `N` for a name, `K` for a constant, and
   * for a context field `F` if it is a scalar, `A` if it is an array and `J` if it is JSON.
   */
  readonly code: string
  readonly inside?: readonly Piece[]
  readonly read?: FieldRead
}

/** Where a clause reads a context field. */
export interface FieldRead {
  readonly field: ContextField
  readonly start: number
  readonly end: number
}

const KEYWORD =
  /^(and|or|not|between|in|is|any|array|cast|as|case|end|select|where|on|group|having|window|order|limit|offset|fetch|for|union|intersect|except|join|left|right|inner|full|cross|natural)$/
const CONSTANT =
  /^(true|false|null|user|session_user|current_(user|role|schema|catalog|date|time|timestamp)|localtime(stamp)?)$/
const CLOSING: Readonly<Record<string, string>> = { '(': ')', '[': ']', case: 'end' }

function codeOf(kind: string, text: string): string {
  if (kind === 'symbol') return /\d/.test(text) ? 'K' : text
  if (kind === 'word' && KEYWORD.test(text)) return text
  return kind === 'string' || (kind === 'word' && CONSTANT.test(text)) ? 'K' : 'N'
}

/** Reads a compiled clause from its text, so that raw SQL counts like the builder's. */
export function readPieces(clause: string, fields: readonly ContextField[]): Piece[] {
  const spelt = fields.map((field) => ({ field, sql: contextFieldSql(field) }))
  const whole: Piece[] = []
  const open: { closing: string | undefined; pieces: Piece[] }[] = []
  let readUntil = 0
  for (const { kind, text, start } of sqlTokens(clause)) {
    if (kind === 'comment' || start < readUntil) continue
    const pieces = open.at(-1)?.pieces ?? whole
    const code = codeOf(kind, text)
    const found = code === '(' ? spelt.find(({ sql }) => clause.startsWith(sql, start)) : undefined
    if (found) {
      const { field, sql } = found
      readUntil = start + sql.length
      const code = field.type === 'jsonb' ? 'J' : field.type.endsWith('[]') ? 'A' : 'F'
      pieces.push({ code, read: { field, start, end: readUntil } })
    } else if (code === open.at(-1)?.closing) open.pop()
    else if (Object.hasOwn(CLOSING, code)) {
      const inside: Piece[] = []
      pieces.push({ code, inside })
      open.push({ closing: CLOSING[code], pieces: inside })
    } else if (code !== 'K' || pieces.at(-1)?.code !== 'K') pieces.push({ code })
  }
  return whole
}

/** A term as text that a pattern can match: `"notes"."org" = <field>` is `N.N=F`. */
export function termShape(pieces: readonly Piece[], levels = 3): string {
  const shape = ({ code, inside }: Piece): string =>
    inside ? `${code}${levels > 0 ? termShape(inside, levels - 1) : '?'}${CLOSING[code]}` : code
  return pieces.map(shape).join('')
}
