import { sqlTokens } from '../../base/sql-tokens.js'
import type { ContextField } from '../../context/context-field.js'
import { PRINTED_BYPASS } from './split-condition.js'

// What a context field becomes once the server has printed it, in a sub-select or bare. A text field has no cast.
const READ = String.raw`NULLIF\(current_setting\('([^']+)'::text, true\), ''::text\)`
const TYPED = String.raw`\(${READ}\)::(?:timestamp with time zone|[a-z]+)(?:\[\])?|${READ}`
const FIELD = new RegExp(String.raw`\( SELECT (?:${TYPED}) AS "nullif"\)(?:::[a-z ]+\[\])?|${TYPED}`, 'g')

export function fieldOfSetting(fields: readonly ContextField[], setting: string): ContextField | undefined {
  return fields.find((field) => field.setting.toLowerCase() === setting.toLowerCase())
}

/** The server's text on one line, without its outer parentheses, and with context fields by name. */
export function readableCondition(sql: string, fields: readonly ContextField[]): string {
  let line = ''
  let last = 0
  let depth = 0
  let enclosed = /^\((?! SELECT| WITH)/.test(sql)
  for (const { kind, text, start, end } of sqlTokens(sql)) {
    line += `${start > last && line ? ' ' : ''}${sql.slice(start, end)}`
    last = end
    if (kind === 'symbol') depth += text === '(' ? 1 : text === ')' ? -1 : 0
    if (depth === 0 && end < sql.length) enclosed = false
  }
  return (enclosed ? line.slice(1, -1) : line)
    .replaceAll(' AS "?column?")', ')')
    .replaceAll(PRINTED_BYPASS, 'rls.bypass()')
    .replace(FIELD, (printed, ...settings: (string | undefined)[]) => {
      const field = fieldOfSetting(fields, settings.find(Boolean) ?? '')
      return field ? `ctx.${field.name}` : printed
    })
}
