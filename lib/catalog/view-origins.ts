import type { ViewWrites } from './catalog.js'

// In a node tree a backslash escapes whatever would end a token.
const TOKEN = /[(){}]|(?:\\[\s\S]|[^\s(){}\\])+/g

/**
 * The origin of each column of a view, in order. Names cannot tell: a view may rename a column, or take
 * `id` from either side of a join. PostgreSQL keeps the answer in the view's node tree and nowhere else.
 */
export function viewOrigins(tree: string): ViewWrites['origins'] {
  const tokens = tree.match(TOKEN) ?? []
  const origins: ViewWrites['origins'][number][] = []
  let depth = 0
  let section = ''
  for (const [at, token] of tokens.entries()) {
    if (token === '{') depth++
    else if (token === '}') depth--
    else if (depth === 1 && token.startsWith(':')) section = token
    else if (depth === 2 && section === ':targetList' && token === ':resorigtbl') {
      // A column may itself be named `:resorigtbl`.
      if (tokens[at + 2] !== ':resorigcol') continue
      const relation = tokens[at + 1] ?? '0'
      origins.push(relation === '0' ? null : { relation, number: Number(tokens[at + 3]) })
    }
  }
  return origins
}
