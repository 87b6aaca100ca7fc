import { type SqlToken, sqlTokens } from '../base/sql-tokens.js'

function code(token: SqlToken | undefined): string | undefined {
  return token?.kind === 'word' || token?.kind === 'symbol' ? token.text : undefined
}

/** The index of the first of `wanted` that is outside any brackets, or of the bracket that closes this level. */
function seek(tokens: readonly SqlToken[], start: number, wanted: readonly string[]): number {
  let depth = 0
  for (let at = start; at < tokens.length; at++) {
    const text = code(tokens[at]) ?? ''
    if (depth === 0 && wanted.includes(text)) return at
    if (text === '(' || text === '[') depth++
    if ((text === ')' || text === ']') && --depth < 0) return at
  }
  return tokens.length
}

/**
 * A stored `exists (select * …)` keeps the columns that its table had then, so after one is added it never
 * prints alike again. A list of bare columns has no bearing on `exists`, short of a set operation.
 */
function withoutIdleColumns(tokens: readonly SqlToken[]): SqlToken[] {
  const kept: SqlToken[] = []
  for (let at = 0; at < tokens.length; at++) {
    kept.push(tokens[at] as SqlToken)
    if (code(tokens[at]) !== 'select' || code(tokens[at - 1]) !== '(' || code(tokens[at - 2]) !== 'exists')
      continue
    const from = seek(tokens, at + 1, ['from'])
    const shape = tokens
      .slice(at + 1, from)
      .map(({ kind, text }) => (kind === 'word' || kind === 'name' ? 'n' : text))
    const end = seek(tokens, from, ['union', 'intersect', 'except'])
    if (/^(n\.n,)+$/.test(`${shape.join('')},`) && code(tokens[end]) === ')') at = from - 1
  }
  return kept
}

/**
 * One key for each column of a query that the server printed, where every column is an expression in
 * parentheses with an alias. Equal keys are equal expressions: the indentation, which is by position, is left out.
 */
export function printedColumns(query: string): string[] {
  const tokens = withoutIdleColumns([...sqlTokens(query)])
  const keys: string[] = []
  for (let start = 1; ; ) {
    const alias = seek(tokens, start, ['as'])
    keys.push(tokens.slice(start, alias).reduce((key, t) => `${key}${query.slice(t.start, t.end)} `, ''))
    const next = seek(tokens, alias, [',', 'from'])
    if (code(tokens[next]) !== ',') return keys
    start = next + 1
  }
}
