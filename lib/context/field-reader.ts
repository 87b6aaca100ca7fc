import { Ajv, type ValidateFunction } from 'ajv'
import formats from 'ajv-formats'
import { arrayLiteral } from './array-literal.js'
import { type ContextField, elementType } from './context-field.js'
import { copyJson, MAX_JSON_DEPTH } from './copy-json.js'
import type { FieldType, ScalarType } from './field-types.js'
import { FORMATS, SCALAR_RULES } from './scalar-rules.js'

/** A field's validated value and its setting's text, or what is wrong with it. No problem quotes the value. */
export type FieldReading = { readonly value: unknown; readonly text: string } | { readonly problem: string }

/** `budget.left` is the number of characters that the context may still take. */
export type FieldReader = (input: unknown, budget: { left: number }) => FieldReading

let shared: Ajv | undefined

function ajv(): Ajv {
  if (!shared) {
    // A keyword that cannot apply to the field's type is an error, or the constraint would be skipped.
    shared = new Ajv({ strictTypes: true, allowUnionTypes: true, addUsedSchema: false, formats: FORMATS })
    formats.default(shared)
  }
  return shared
}

function scalarReader(type: ScalarType): FieldReader {
  const { convert, schema, expected } = SCALAR_RULES[type]
  const validate = ajv().compile(schema)
  return (input) => {
    const value = convert(input)
    if (!validate(value)) return { problem: `must be ${expected}` }
    if (value === '')
      return { problem: 'must not be empty, since PostgreSQL reads an empty setting as unset' }
    return { value, text: String(value) }
  }
}

function arrayReader(type: ScalarType): FieldReader {
  const { convert, schema, expected } = SCALAR_RULES[type]
  const validate = ajv().compile(schema)
  return (input, budget) => {
    if (!Array.isArray(input)) return { problem: 'must be an array' }
    const value: unknown[] = []
    for (const element of input) {
      budget.left -= typeof element === 'string' ? element.length + 1 : 1
      const converted = budget.left < 0 ? undefined : convert(element)
      if (!validate(converted)) return { problem: `must have at index ${value.length} ${expected}` }
      value.push(converted)
    }
    return { value: Object.freeze(value), text: arrayLiteral(value) }
  }
}

function parsesAsJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

const readJson: FieldReader = (input, budget) => {
  if (typeof input === 'string' && parsesAsJson(input)) {
    return {
      problem: 'is ambiguous: it could be a JSON string or the JSON that it spells, so parse it first',
    }
  }
  const value = copyJson(input, budget)
  return value === undefined
    ? { problem: `must be plain JSON without NUL, at most ${MAX_JSON_DEPTH} levels deep` }
    : { value, text: JSON.stringify(value) }
}

function compileConstraints(type: FieldType, schema: Readonly<Record<string, unknown>>): ValidateFunction {
  const element = elementType(type)
  if (element === 'jsonb') {
    return new Ajv({ strictTypes: false, formats: ajv().formats as never }).compile(schema)
  }
  const scalar = { type: isDecimal(type) ? 'number' : SCALAR_RULES[element].schema.type }
  if (element === type) return ajv().compile({ ...scalar, ...schema })
  return ajv().compile({ type: 'array', ...schema, items: { ...scalar, ...(schema.items as object) } })
}

function isDecimal(type: FieldType): boolean {
  return /^(bigint|numeric)/.test(type)
}

/** Throws ajv's error if the field's own `schema` is not valid. */
export function createFieldReader({ type, schema }: ContextField): FieldReader {
  const element = elementType(type)
  const read =
    element === 'jsonb' ? readJson : element === type ? scalarReader(element) : arrayReader(element)
  if (!schema) return read

  if (schema.$async) throw new Error('an asynchronous schema is not supported')
  const satisfies = compileConstraints(type, schema)
  const decimal = isDecimal(type)
  return (input, budget) => {
    const reading = read(input, budget)
    if ('problem' in reading) return reading
    const { value } = reading
    if (satisfies(decimal ? (Array.isArray(value) ? value.map(Number) : Number(value)) : value))
      return reading
    return { problem: satisfies.errors?.[0]?.message ?? 'does not fit its schema' }
  }
}
