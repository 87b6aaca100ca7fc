import { sqlTokens } from '../../base/sql-tokens.js'
import type { Routine } from '../../catalog/catalog.js'

/** The functions that `expressions` call, and those that these call in turn. An unqualified call may mean any schema. */
export function calledFunctions(expressions: readonly string[], functions: readonly Routine[]): Routine[] {
  const byName = new Map<string, Routine[]>()
  for (const found of functions) byName.set(found.name, [...(byName.get(found.name) ?? []), found])

  const called = new Set<Routine>()
  const sources = new Set(expressions)
  for (const source of sources) {
    const tokens = [...sqlTokens(source)]
    for (const [at, { text }] of tokens.entries()) {
      if (tokens[at + 1]?.text !== '(') continue
      const schema = tokens[at - 1]?.text === '.' ? tokens[at - 2]?.text : undefined
      for (const found of byName.get(text) ?? []) {
        if (schema !== undefined && schema !== found.schema) continue
        called.add(found)
        sources.add(found.definition ?? '')
      }
    }
  }
  return [...called]
}
