import type { ScalarType } from './field-types.js'

export interface ScalarRule {
  /** Brings a value that means exactly one thing to its one form. The rest is left for `schema` to refuse. */
  convert(value: unknown): unknown
  readonly schema: { readonly type: string } & Readonly<Record<string, unknown>>
  /** Completes "must be". */
  readonly expected: string
}

// ajv's own coercion reads null, false and " " as 0, and "0x10" as 16: each would be another tenant.
const WHOLE = /^(0|-?[1-9]\d{0,18})$/
const DAY = '(?!0000)\\d{4}-\\d\\d-\\d\\d'

export const FORMATS: Readonly<Record<string, (text: string) => boolean>> = {
  'pg-bigint': (text) => WHOLE.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text),
  'pg-text': isStorable,
}

/** PostgreSQL takes no NUL, and UTF-8 would turn every lone surrogate into the same character. */
export function isStorable(text: string): boolean {
  return !/[\0\p{Surrogate}]/u.test(text)
}

function digits(value: unknown): unknown {
  const exact = typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER
  return exact || typeof value === 'bigint' ? String(value) : value
}

function instant(value: unknown): unknown {
  return value instanceof Date && !Number.isNaN(value.getTime()) ? value.toISOString() : value
}

/** A `Date` names one day only at midnight: UTC's, as `new Date('2030-01-31')`, or the local one, as pg's. */
function day(value: unknown): unknown {
  if (!(value instanceof Date)) return value
  const time = value.getTime()
  const midnight = [time, time - value.getTimezoneOffset() * 60_000].find((t) => t % 86_400_000 === 0)
  return midnight === undefined ? value : new Date(midnight).toISOString().split('T')[0]
}

export const SCALAR_RULES: Readonly<Record<ScalarType, ScalarRule>> = {
  integer: {
    convert: (value) => {
      // The sum turns -0 into 0.
      if (typeof value === 'number') return value + 0
      const text = digits(value)
      return typeof text === 'string' && WHOLE.test(text) ? Number(text) : value
    },
    schema: { type: 'integer', minimum: -(2 ** 31), maximum: 2 ** 31 - 1 },
    expected: 'a 32-bit integer, or its plain decimal digits',
  },
  bigint: {
    convert: digits,
    schema: { type: 'string', format: 'pg-bigint' },
    expected: 'a 64-bit integer: a bigint, its plain decimal digits, or a number up to 2^53 - 1',
  },
  numeric: {
    convert: digits,
    schema: { type: 'string', maxLength: 1000, pattern: '^-?(0|[1-9]\\d*)(\\.\\d+)?(e[+-]?\\d{1,3})?$' },
    expected: 'a decimal: a string such as "12.50", a bigint, or a finite number up to 2^53 - 1',
  },
  text: {
    convert: (value) => value,
    schema: { type: 'string', format: 'pg-text' },
    expected: 'a string of valid Unicode without NUL',
  },
  uuid: {
    convert: (value) => (typeof value === 'string' ? value.toLowerCase() : value),
    schema: { type: 'string', pattern: '^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$' },
    expected: 'a UUID with its hyphens',
  },
  boolean: {
    convert: (value) => (value === 'true' ? true : value === 'false' ? false : value),
    schema: { type: 'boolean' },
    expected: 'true or false',
  },
  date: {
    convert: day,
    schema: { type: 'string', pattern: `^${DAY}$`, format: 'date' },
    expected: 'a day as YYYY-MM-DD, or a Date at midnight',
  },
  timestamptz: {
    convert: instant,
    schema: {
      type: 'string',
      pattern: `^${DAY}[T ]\\d\\d:\\d\\d:[0-5]\\d(\\.\\d{1,6})?(Z|[+-](0\\d|1[0-5])(:?[0-5]\\d)?)$`,
      format: 'date-time',
    },
    expected: 'a Date, or an ISO 8601 time with seconds and an offset',
  },
}
