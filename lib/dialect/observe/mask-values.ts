import { sqlTokens } from '../../base/sql-tokens.js'

const NUMBER = /\d[\w.]*(?:(?<=e)[+-]\d+)?/iy

/** A statement's text without its comments, and with `?` for each string and number. */
export function maskValues(sql: string): string {
  let masked = ''
  let copied = 0
  for (const { kind, start, end } of sqlTokens(sql)) {
    // The tokens of a number are its single digits.
    if (start < copied) continue
    NUMBER.lastIndex = start
    const number = kind === 'symbol' ? NUMBER.exec(sql)?.[0] : undefined
    if (!number && kind !== 'string' && kind !== 'unclosed' && kind !== 'comment') continue
    masked += sql.slice(copied, start) + (kind === 'comment' ? ' ' : '?')
    copied = number ? start + number.length : end
  }
  return (masked + sql.slice(copied)).trim()
}

/** The same for all masked statements that differ only in the length of a list, or in their number of rows. */
export function shapeOf(masked: string): string {
  return masked
    .replace(/\$\d+/g, '?')
    .replace(/, ?\?/g, '')
    .replace(/, ?\(\?\)/g, '')
}
