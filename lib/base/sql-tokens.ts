export interface SqlToken {
  /** `unclosed` is a string, name or comment that runs to the end of the text. */
  readonly kind: 'word' | 'name' | 'string' | 'parameter' | 'comment' | 'symbol' | 'unclosed'
  /** A word in lower case, a quoted name without its quotes, anything else as written. */
  readonly text: string
  readonly start: number
  readonly end: number
}

/** Whether a token can be a name: a quoted one, or a word, which may also be a keyword. */
export function isName(token: SqlToken | undefined): token is SqlToken & { kind: 'word' | 'name' } {
  return token?.kind === 'word' || token?.kind === 'name'
}

const SPACE = /[ \t\n\r\f\v]*/y
const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y
const DOLLAR_TAG = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y
const PARAMETER = /\$\d+/y
const LINE_COMMENT = /--[^\r\n]*/y

function matchAt(pattern: RegExp, sql: string, start: number): string | undefined {
  pattern.lastIndex = start
  return pattern.exec(sql)?.[0]
}

function endOfQuote(sql: string, open: number, backslashEscapes: boolean): number {
  const quote = sql[open]
  for (let at = open + 1; at < sql.length; at++) {
    if (backslashEscapes && sql[at] === '\\') at++
    else if (sql[at] === quote && sql[++at] !== quote) return at
  }
  return -1
}

function endOfBlockComment(sql: string, start: number): number {
  let depth = 0
  for (let at = start; at < sql.length; at++) {
    const step = sql.startsWith('/*', at) ? 1 : sql.startsWith('*/', at) ? -1 : 0
    if (step === 0) continue
    at++
    depth += step
    if (depth === 0) return at + 1
  }
  return -1
}

function scan(sql: string, start: number): [SqlToken['kind'], number] {
  const first = sql[start]
  if (first === "'") return ['string', endOfQuote(sql, start, false)]
  if (first === '"') return ['name', endOfQuote(sql, start, false)]
  if ((first === 'e' || first === 'E') && sql[start + 1] === "'") {
    return ['string', endOfQuote(sql, start + 1, true)]
  }
  if (sql.startsWith('/*', start)) return ['comment', endOfBlockComment(sql, start)]

  const word = matchAt(WORD, sql, start)
  if (word) return ['word', start + word.length]
  const comment = matchAt(LINE_COMMENT, sql, start)
  if (comment) return ['comment', start + comment.length]
  const parameter = matchAt(PARAMETER, sql, start)
  if (parameter) return ['parameter', start + parameter.length]
  const tag = matchAt(DOLLAR_TAG, sql, start)
  if (!tag) return ['symbol', start + 1]
  const close = sql.indexOf(tag, start + tag.length)
  return ['string', close < 0 ? -1 : close + tag.length]
}

/**
 * Tells SQL's code from its strings, names and comments, by PostgreSQL's lexical rules. It is for the
 * places that cannot afford to load a parser. Digits and operators come one character at a time.
 */
export function* sqlTokens(sql: string): Generator<SqlToken, void> {
  for (let at = 0; ; ) {
    const start = at + (matchAt(SPACE, sql, at)?.length ?? 0)
    if (start >= sql.length) return
    const [kind, end] = scan(sql, start)
    if (end < 0) {
      yield { kind: 'unclosed', text: sql.slice(start), start, end: sql.length }
      return
    }
    let text = sql.slice(start, end)
    if (kind === 'word') text = text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase())
    if (kind === 'name') text = text.slice(1, -1).replaceAll('""', '"')
    yield { kind, text, start, end }
    at = end
  }
}
