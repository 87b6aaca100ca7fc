import { sqlTokens } from '../base/sql-tokens.js'
import type { PolicyState, RelationName } from './security-state.js'

/** Whether SQL calls a function of this name, with its schema or with none. */
export function callsFunction(text: string, { schema, name }: RelationName): boolean {
  if (!text.includes('(')) return false
  const tokens = [...sqlTokens(text)].filter(({ kind }) => kind !== 'comment')
  const is = (at: number, symbol: string): boolean =>
    tokens[at]?.kind === 'symbol' && tokens[at].text === symbol
  return tokens.some(
    (token, at) =>
      token.text === name && is(at + 1, '(') && (!is(at - 1, '.') || tokens[at - 2]?.text === schema),
  )
}

export function policyCalls({ using, withCheck }: PolicyState, routine: RelationName): boolean {
  return [using, withCheck].some((clause) => clause !== null && callsFunction(clause, routine))
}

/** The functions, each after those that it calls. PostgreSQL checks an SQL body when it creates it. */
export function calleesFirst<F extends RelationName & { readonly body: string }>(
  functions: readonly F[],
): F[] {
  const seen = new Set<F>()
  const ordered: F[] = []
  const visit = (routine: F): void => {
    if (seen.has(routine)) return
    seen.add(routine)
    for (const callee of functions)
      if (!seen.has(callee) && callsFunction(routine.body, callee)) visit(callee)
    ordered.push(routine)
  }
  for (const routine of functions) visit(routine)
  return ordered
}
