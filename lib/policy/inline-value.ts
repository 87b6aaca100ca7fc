import { quoteLiteral } from '../base/sql-text.js'
import { arrayLiteral } from '../context/array-literal.js'
import { isStorable } from '../context/scalar-rules.js'

function toText(value: unknown): string {
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw new Error('holds an invalid Date')
    // In UTC, so that a migration does not depend on the machine that generates it.
    const year = value.getUTCFullYear()
    const rest = value.toISOString().replace(/^[+-]?\d+/, '')
    return `${String(year > 0 ? year : 1 - year).padStart(4, '0')}${rest}${year > 0 ? '' : ' BC'}`
  }
  if (value instanceof Uint8Array) return `\\x${Buffer.from(value).toString('hex')}`
  if (Array.isArray(value)) return arrayLiteral(value, toText)
  if (['string', 'number', 'bigint', 'boolean'].includes(typeof value)) return String(value)
  if (Object.prototype.toString.call(value) === '[object Object]') return JSON.stringify(value)
  throw new Error(
    `holds a value that SQL has no form for: ${Object.prototype.toString.call(value).slice(8, -1)}`,
  )
}

/** DDL takes no parameters. Like a parameter, a quoted literal gets its type from where it stands. */
export function inlineValue(value: unknown): string {
  if (value === null || typeof value === 'boolean') return String(value)
  if (typeof value === 'bigint' || Number.isFinite(value)) {
    // Bare, a minus sign would bind looser than a cast, and could complete a `--`.
    return (value as number) < 0 ? `(${value})` : String(value)
  }
  const text = toText(value)
  if (!isStorable(text))
    throw new Error('holds a string with NUL or a lone surrogate, which PostgreSQL cannot store')
  return quoteLiteral(text)
}
