import { sqlTokens } from './sql-tokens.js'

export interface ScriptStatement {
  readonly sql: string
  /** Its first three tokens, joined by spaces. Keywords are in lower case. */
  readonly opening: string
  /** False if no semicolon ends it, as when a quote is left open. */
  readonly ended: boolean
}

/**
 * A script's statements, without their semicolons and the comments between them. As in psql, a semicolon ends
 * nothing inside parentheses, or in the `begin atomic … end` of a function.
 */
export function splitStatements(script: string): ScriptStatement[] {
  const statements: ScriptStatement[] = []
  let opening: string[] = []
  let [start, end] = [0, 0]
  let [parentheses, blocks] = [0, 0]
  let previous = ''
  const close = (ended: boolean): void => {
    if (opening.length > 0)
      statements.push({ sql: script.slice(start, end), opening: opening.join(' '), ended })
    opening = []
  }
  for (const token of sqlTokens(script)) {
    if (token.kind === 'comment') continue
    const code = token.kind === 'word' || token.kind === 'symbol' ? token.text : ''
    const isLabel = previous === '.' || previous === 'as'
    if (code === '(') parentheses++
    else if (code === ')' && parentheses > 0) parentheses--
    else if (parentheses === 0 && opening[0] === 'create' && !isLabel) {
      if (blocks > 0 ? code === 'case' : previous === 'begin' && code === 'atomic') blocks++
      else if (blocks > 0 && code === 'end') blocks--
    }
    previous = code
    if (code === ';' && parentheses + blocks === 0) close(true)
    else {
      if (opening.length === 0) start = token.start
      if (opening.length < 3) opening.push(token.text)
      end = token.end
    }
  }
  close(false)
  return statements
}

/** Whether a statement begins a transaction, ends one, or does neither. */
export function transactionControl({ opening }: ScriptStatement): 'begin' | 'end' | undefined {
  if (/^(begin|start transaction)\b/.test(opening)) return 'begin'
  return /^(commit|end|abort|rollback)\b(?!.* to\b)/.test(opening) ? 'end' : undefined
}

/** The statements of a plain script with their semicolons, and the comments between them. */
export function piecesOf(script: string): string[] {
  const pieces: string[] = []
  let from: number | undefined
  for (const { kind, text, start, end } of sqlTokens(script)) {
    const stands = kind === 'comment' && from === undefined
    from ??= start
    if (!stands && (kind !== 'symbol' || text !== ';')) continue
    pieces.push(script.slice(from, end))
    from = undefined
  }
  return pieces
}
