import { hasUnicodeEscapes } from '../../../base/portable-sql.js'
import { type SqlToken, sqlTokens } from '../../../base/sql-tokens.js'
import type { RelationName } from '../../../policy/security-state.js'

/** A generated statement, read back: generated SQL quotes every name and nothing else. */
export interface StatementShape {
  readonly sql: string
  /** Its tokens joined by spaces, with `?` for each quoted name. */
  readonly template: string
  readonly names: readonly string[]
  /** The first `"schema"."name"` in it. */
  readonly relation: RelationName | undefined
}

function nameOf(sql: string, { text, start }: SqlToken): string {
  if (!hasUnicodeEscapes(sql, start)) return text
  return text.replace(/\\(\\|[\da-f]{4})/gi, (_, code: string) =>
    code === '\\' ? code : String.fromCharCode(Number.parseInt(code, 16)),
  )
}

export function statementShape(sql: string): StatementShape {
  const words: string[] = []
  const names: string[] = []
  let relation: RelationName | undefined
  for (const token of sqlTokens(sql)) {
    if (token.kind === 'comment') continue
    if (token.kind !== 'name') {
      const isBlock = words.length === 1 && words[0] === 'do' && token.text.startsWith('$')
      if (isBlock) {
        const tag = token.text.indexOf('$', 1) + 1
        const body = statementShape(token.text.slice(tag, -tag))
        return { ...body, sql, template: `do ${body.template}` }
      }
      words.push(token.text)
      continue
    }
    if (hasUnicodeEscapes(sql, token.start)) words.length -= 2
    const name = nameOf(sql, token)
    if (words.at(-1) === '.' && words.at(-2) === '?' && !/^(routine|function)$/.test(words.at(-3) ?? ''))
      relation ??= { schema: names.at(-1) as string, name }
    words.push('?')
    names.push(name)
  }
  return { sql, template: words.join(' '), names, relation }
}
