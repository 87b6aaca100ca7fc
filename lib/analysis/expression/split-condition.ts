import { sqlTokens } from '../../base/sql-tokens.js'
import { BYPASS_SETTING } from '../../context/context-field.js'

/** How the server prints the test that `bypass: 'setting'` adds to policies. */
export const PRINTED_BYPASS = `( SELECT (current_setting('${BYPASS_SETTING}'::text, true) = 'true'::text))`

/** The server prints every AND and OR as `(a AND b AND c)`, so precedence never matters. */
export function operands(sql: string, operator: 'and' | 'or'): string[] {
  const found: string[] = []
  let depth = 0
  let from = 1
  for (const { kind, text, start, end } of sqlTokens(sql)) {
    if (kind === 'symbol' && text === '(') depth++
    // A token outside the parentheses: they do not enclose the whole.
    if (depth === 0) return [sql]
    if (kind === 'symbol' && text === ')' && --depth === 0 && end < sql.length) return [sql]
    if (kind === 'word' && text === operator && depth === 1) {
      found.push(sql.slice(from, start).trim())
      from = end
    }
  }
  return found.length > 0 ? [...found, sql.slice(from, -1).trim()] : [sql]
}

function conjuncts(sql: string): string[] {
  const parts = operands(sql, 'and')
  return parts.length > 1 ? parts.flatMap(conjuncts) : parts
}

/** The operands of an AND as the server printed it, even behind the bypass setting. Empty for anything else. */
export function splitCondition(sql: string): string[] {
  const [first, ...rest] = operands(sql, 'or')
  const behindBypass = rest.length === 1 && first?.replace(/ AS "\?column\?"\)$/, ')') === PRINTED_BYPASS
  const parts = conjuncts(behindBypass ? (rest[0] as string) : sql)
  return parts.length > 1 ? parts : []
}
