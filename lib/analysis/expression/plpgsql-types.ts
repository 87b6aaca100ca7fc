import { isName, sqlTokens } from '../../base/sql-tokens.js'

/** Gives another type to each `variable` that follows one of the tokens in `after`. */
function retypeIn(sql: string, after: readonly string[], variable: string, type: string): string {
  const tokens = [...sqlTokens(sql)].filter(({ kind }) => kind !== 'comment')
  let text = sql
  for (const [place, token] of [...tokens.entries()].reverse()) {
    if (token.text !== variable || !after.includes(tokens[place - 1]?.text ?? '')) continue
    const first = place + (tokens[place + 1]?.text === 'constant' ? 2 : 1)
    if (!isName(tokens[first])) continue
    let last = first
    while (['.', '%'].includes(tokens[last + 1]?.text ?? '') && isName(tokens[last + 2])) last += 2
    text = text.slice(0, tokens[first]?.start) + type + text.slice(tokens[last]?.end)
  }
  return text
}

/**
 * The PL/pgSQL parser has no catalog. It takes an enum or a domain for a record, and a `%rowtype` for a scalar,
 * and then refuses valid code. This gives the variable that `refusal` names a type that the parser knows, or
 * gives undefined if the refusal is of another kind.
 */
export function retypeRefused(definition: string, refusal: string): string | undefined {
  const scalar = /^"(.+)" is not a scalar variable/.exec(refusal)?.[1]
  const variable = scalar ?? /^"([^.]+)\..+" is not a known variable/.exec(refusal)?.[1]
  const body = [...sqlTokens(definition)].findLast(({ kind, text }) => kind === 'string' && text[0] === '$')
  if (variable === undefined || !body) return undefined
  const type = scalar === undefined ? 'record' : 'text'
  const tag = body.text.slice(0, body.text.indexOf('$', 1) + 1)
  const retyped = [
    retypeIn(definition.slice(0, body.start), ['(', ',', 'in', 'out', 'inout'], variable, type),
    retypeIn(body.text.slice(tag.length, -tag.length), ['declare', ';'], variable, type),
    definition.slice(body.end),
  ].join(tag)
  return retyped === definition ? undefined : retyped
}
