import type { JsonValue } from './field-types.js'
import { isStorable } from './scalar-rules.js'

export const MAX_JSON_DEPTH = 64

/**
 * A frozen copy of a JSON value. It is undefined where JSON would change the value (NaN, a Map, a hole)
 * or jsonb would refuse it, and as soon as `budget.left` characters are used up.
 */
export function copyJson(value: unknown, budget: { left: number }, depth = 0): JsonValue | undefined {
  budget.left -= typeof value === 'string' ? value.length : 1
  if (budget.left < 0 || depth > MAX_JSON_DEPTH) return undefined
  if (value === null || typeof value === 'boolean') return value
  if (typeof value === 'number') return Number.isFinite(value) ? value : undefined
  if (typeof value === 'string') return isStorable(value) ? value : undefined
  if (typeof value !== 'object') return undefined

  if (Array.isArray(value)) {
    const items: JsonValue[] = []
    for (const item of value) {
      const copy = copyJson(item, budget, depth + 1)
      if (copy === undefined) return undefined
      items.push(copy)
    }
    return Object.freeze(items)
  }

  if (Object.prototype.toString.call(value) !== '[object Object]') return undefined
  const entries: [string, JsonValue][] = []
  for (const [key, item] of Object.entries(value)) {
    if (item === undefined) continue
    const copy = copyJson(key, budget) === undefined ? undefined : copyJson(item, budget, depth + 1)
    if (copy === undefined) return undefined
    entries.push([key, copy])
  }
  return Object.freeze(Object.fromEntries(entries))
}
