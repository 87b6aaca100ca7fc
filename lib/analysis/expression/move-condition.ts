import { quoteIdentifier, quoteRelation } from '../../base/sql-text.js'
import { sqlTokens } from '../../base/sql-tokens.js'
import type { Relation } from '../../catalog/catalog.js'

/**
 * Rewrites a condition on one table's column for another's. The server prints a column of the row bare, or behind
 * its table's name inside a subquery.
 */
export function moveCondition(sql: string, from: [Relation, string], to: [Relation, string]): string {
  const tokens = [...sqlTokens(sql)]
  let moved = sql
  for (const [place, { kind, text, start, end }] of [...tokens.entries()].reverse()) {
    const [qualifier, before, after] = [tokens[place - 2], tokens[place - 1]?.text, tokens[place + 1]?.text]
    if (text !== from[1] || kind === 'string' || ['.', '('].includes(after ?? '')) continue
    const name = quoteIdentifier(to[1])
    if (before === '.' && qualifier?.text === from[0].name)
      moved = `${moved.slice(0, qualifier.start)}${quoteRelation(to[0])}.${name}${moved.slice(end)}`
    else if (!['.', 'as', ':'].includes(before ?? '')) moved = moved.slice(0, start) + name + moved.slice(end)
  }
  return moved
}
