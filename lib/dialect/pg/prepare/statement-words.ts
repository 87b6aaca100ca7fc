import { sqlTokens } from '../../../base/sql-tokens.js'

/** The names in a statement that may stand for something that the catalog defines. */
export interface StatementWords {
  readonly functions: readonly string[]
  readonly types: readonly string[]
  /** Its symbols, as one text in which each operator can be found. */
  readonly symbols: string
}

const PREPARABLE = new Set(['select', 'insert', 'update', 'delete', 'with', 'merge', 'values', 'table'])

/**
 * Undefined for a statement that is never prepared. That includes any with a string in its text, since
 * PostgreSQL reads a string once: 'today' would stay that day, and an enum's label would outlive its renaming.
 */
export function statementWords(sql: string): StatementWords | undefined {
  const tokens = [...sqlTokens(sql)].filter(({ kind }) => kind !== 'comment')
  if (!PREPARABLE.has(tokens[0]?.text ?? '')) return undefined
  if (tokens.some(({ kind }) => kind === 'string' || kind === 'unclosed')) return undefined
  const isName = (at: number): boolean => tokens[at]?.kind === 'word' || tokens[at]?.kind === 'name'
  const names = (keep: (at: number) => boolean): string[] => [
    ...new Set(tokens.filter((_, at) => isName(at) && keep(at)).map(({ text }) => text)),
  ]
  const casts = tokens.some(({ kind, text }) => (kind === 'word' ? text === 'cast' : text === ':'))
  return {
    // `t.f` calls the function f if the table has no such column.
    functions: names((at) => tokens[at + 1]?.text === '(' || tokens[at - 1]?.text === '.'),
    types: names(() => casts),
    symbols: tokens.map(({ kind, text }) => (kind === 'symbol' ? text : ' ')).join(''),
  }
}
