import { quoteIdentifier, quoteLiteral, type RelationName } from './sql-text.js'
import { type SqlToken, sqlTokens } from './sql-tokens.js'

const LINE_BREAK = /[\r\n]/

function escapeUnicode(text: string): string {
  return text.replaceAll('\r', '\\000D').replaceAll('\n', '\\000A')
}

/** A quoted name that stays on one line, so that no checkout can change it with the line endings. */
export function sqlName(name: string): string {
  if (!LINE_BREAK.test(name)) return quoteIdentifier(name)
  return `U&${quoteIdentifier(escapeUnicode(name.replaceAll('\\', '\\\\')))}`
}

export function sqlRelation({ schema, name }: RelationName): string {
  return `${sqlName(schema)}.${sqlName(name)}`
}

export function sqlRole(role: string): string {
  return role === 'public' ? role : sqlName(role)
}

/** Whether the string or name at `start` is written `U&'…'` or `U&"…"`. */
export function hasUnicodeEscapes(sql: string, start: number): boolean {
  return /(?<![\w$])u&$/i.test(sql.slice(Math.max(0, start - 3), start))
}

function onOneLine(sql: string, { kind, text, start, end }: SqlToken): string {
  const source = sql.slice(start, end)
  if (hasUnicodeEscapes(sql, start)) return escapeUnicode(source)
  if (kind === 'name') return ` ${sqlName(text)}`
  if (/^e/i.test(source)) {
    return source.replace(/\\[^\r\n]|\\?[\r\n]/g, (match) =>
      match.endsWith('\r') ? '\\r' : match.endsWith('\n') ? '\\n' : match,
    )
  }
  if (source.startsWith("'")) return ` ${quoteLiteral(source.slice(1, -1).replaceAll("''", "'"))}`
  const tag = source.indexOf('$', 1) + 1
  return ` ${quoteLiteral(source.slice(tag, -tag))}`
}

/** The same expression with no line break inside a string or name, and no comment to pass for a marker. */
export function portableExpression(sql: string): string {
  if (!/[\r\n]|--/.test(sql)) return sql
  let result = ''
  let copied = 0
  for (const token of sqlTokens(sql)) {
    if (token.kind !== 'comment' && !LINE_BREAK.test(token.text)) continue
    result += sql.slice(copied, token.start) + (token.kind === 'comment' ? ' ' : onOneLine(sql, token))
    copied = token.end
  }
  return (result + sql.slice(copied))
    .replace(/\r\n?/g, '\n')
    .replace(/(?<![ \t])[ \t]+\n/g, '\n')
    .trim()
}

export function dollarQuote(text: string): string {
  let tag = '$rls'
  while (text.includes(tag)) tag += '_'
  return `${tag}$${text}${tag}$`
}

export function doBlock(body: string): string {
  return `do ${dollarQuote(`${body.startsWith('declare') ? '\n' : ' '}${body} `)}`
}

/** Text for an SQL comment or a terminal, where a control character would end the line or act. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}
