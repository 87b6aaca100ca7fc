import { RlsError } from '../base/rls-error.js'
import type { ContextField } from './context-field.js'
import { createFieldReader, type FieldReader } from './field-reader.js'

/** The most that a context's settings may hold together. They travel with every statement. */
export const MAX_CONTEXT_BYTES = 65_536

/** A validated context. */
export interface Context {
  /** Null when anonymous. */
  readonly values: Readonly<Record<string, unknown>> | null
  /** Each field's setting, in the order of the fields. An unset one is `''`, or missing at the end. */
  readonly settings: readonly string[]
  /** The fields that it was validated against. The anonymous context has none, and fits any registry. */
  readonly fields?: readonly ContextField[]
}

export const ANONYMOUS: Context = Object.freeze({ values: null, settings: Object.freeze([]) })

/** Throws `RLS_CONTEXT_INVALID`. It neither changes nor keeps its input. */
export type ContextParser = (input: unknown) => Context

function invalid(problem: string): RlsError {
  return new RlsError('RLS_CONTEXT_INVALID', `Invalid RLS context: ${problem}.`)
}

function tooLarge(field: string): RlsError {
  return invalid(
    `"${field}" takes it past the limit of ${MAX_CONTEXT_BYTES} bytes; keep long lists in a table that the policy reads`,
  )
}

export function createContextParser(fields: readonly ContextField[], problems: string[]): ContextParser {
  const readers: (ContextField & { read: FieldReader })[] = []
  for (const field of fields) {
    try {
      readers.push({ ...field, read: createFieldReader(field) })
    } catch (error) {
      problems.push(`context field "${field.name}": its schema is not valid: ${(error as Error).message}`)
    }
  }
  const names = new Set(fields.map((field) => field.name))

  return (input) => {
    if (input === null) return ANONYMOUS
    if (Object.prototype.toString.call(input) !== '[object Object]') {
      throw invalid('pass an object with its fields (await a promise first), or null to be anonymous')
    }
    const given = input as Record<string, unknown>
    const faults: string[] = []
    const stranger = Object.keys(given).find((key) => !names.has(key))
    if (stranger !== undefined) {
      const known = [...names].join(', ') || 'none'
      faults.push(`${JSON.stringify(stranger.slice(0, 64))} is not a field (withContext declares ${known})`)
    }

    const values: Record<string, unknown> = {}
    const settings: string[] = []
    let left = MAX_CONTEXT_BYTES
    for (const { name, optional, read } of readers) {
      const value = Object.hasOwn(given, name) ? given[name] : undefined
      if (value === undefined || value === null) {
        if (!optional) faults.push(`"${name}" is missing`)
        settings.push('')
        continue
      }
      if (typeof value === 'string' && value.length > left) throw tooLarge(name)
      const budget = { left }
      const reading = read(value, budget)
      if ('problem' in reading) {
        if (budget.left < 0) throw tooLarge(name)
        faults.push(`"${name}" ${reading.problem}`)
        continue
      }
      left -= Buffer.byteLength(reading.text)
      if (left < 0) throw tooLarge(name)
      values[name] = reading.value
      settings.push(reading.text)
    }
    if (faults.length > 0) throw invalid(faults.join('; '))
    return { values: Object.freeze(values), settings, fields }
  }
}
