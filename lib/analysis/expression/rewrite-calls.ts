import { sqlTokens } from '../../base/sql-tokens.js'
import type { Call, Expression, Setting } from './expression.js'
import { CLAUSE_PREFIX } from './expression-reader.js'

function endOfCall(text: string, start: number): number {
  let depth = 0
  for (const { kind, text: symbol, end } of sqlTokens(text.slice(start))) {
    if (kind === 'symbol' && symbol === '(') depth++
    if (kind === 'symbol' && symbol === ')' && --depth === 0) return start + end
  }
  return text.length
}

/** Replaces calls in the text of the clause that they were read from. None may be inside another. */
export function rewriteCalls<T extends Call | Setting>(
  clause: string,
  calls: readonly T[],
  rewrite: (text: string, call: T) => string,
): string {
  let text = clause
  for (const call of calls.toSorted((a, b) => b.at - a.at)) {
    const start = Buffer.from(clause).toString('utf8', 0, call.at - CLAUSE_PREFIX.length).length
    const end = endOfCall(text, start)
    text = text.slice(0, start) + rewrite(text.slice(start, end), call) + text.slice(end)
  }
  return text
}

/** The nodes that stand in a clause's own text, and not in the body of a function that it calls. */
export function writtenParts(expression: Expression): Expression[] {
  const children = expression.kind === 'call' ? expression.inputs : expression.args
  return [...new Set([expression, ...children.flatMap(writtenParts)])]
}
