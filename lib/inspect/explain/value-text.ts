import { isOperationNodeSource } from 'kysely'
import { invalidArgument } from '../../base/invalid-argument.js'
import { displayName } from '../../base/sql-text.js'
import type { Column } from '../../catalog/catalog.js'
import { arrayLiteral } from '../../context/array-literal.js'
import { isStorable } from '../../context/scalar-rules.js'

/** Some of a row's columns, each as PostgreSQL's text for its value. */
export type Row = ReadonlyMap<string, string | null>

/** pg sends a Date in local time, which decides what a `date` or `timestamp` column gets. */
function localTime(date: Date): string {
  const east = -date.getTimezoneOffset()
  const clock = new Date(date.getTime() + east * 60_000).toISOString().slice(0, -1)
  return `${clock}${east < 0 ? '-' : '+'}${new Date(Math.abs(east) * 60_000).toISOString().slice(11, 16)}`
}

function toText(value: unknown): string {
  if (value instanceof Date) return localTime(value)
  if (value instanceof Uint8Array) return `\\x${Buffer.from(value).toString('hex')}`
  if (Array.isArray(value)) return arrayLiteral(value, toText)
  if (typeof value !== 'object') return String(value)
  // pg's own intervals, among others, know their text.
  const { toPostgres } = value as { toPostgres?: () => unknown }
  return typeof toPostgres === 'function' ? toText(toPostgres.call(value)) : JSON.stringify(value)
}

/** The text that a driver would send for `value`. */
export function valueText(column: Column, value: unknown): string | null {
  if (value === null) return null
  const subject = `The value for ${displayName(column.name)}`
  if (typeof value === 'function' || typeof value === 'symbol' || isOperationNodeSource(value)) {
    throw invalidArgument(`${subject} must be a plain value: pass what the expression would give.`)
  }
  let text: string
  try {
    text =
      /^jsonb?$/.test(column.baseType) && typeof value !== 'string' ? JSON.stringify(value) : toText(value)
  } catch (cause) {
    throw invalidArgument(`${subject} has no form in SQL: ${(cause as Error).message}.`, cause)
  }
  if (!isStorable(text)) throw invalidArgument(`${subject} holds a character that PostgreSQL cannot store.`)
  return text
}
