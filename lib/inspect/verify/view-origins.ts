/** The column of another relation that a view's column repeats. The oid is `0` for an expression. */
export interface Origin {
  readonly oid: string
  readonly number: number
}

// In a node tree a backslash escapes whatever would end a token.
const TOKEN = /[(){}]|(?:\\[\s\S]|[^\s(){}\\])+/g

/**
 * The origin of each column of a view, in order. Names cannot tell: a view may rename a column, or take
 * `id` from either side of a join. PostgreSQL keeps the answer in the view's node tree and nowhere else.
 */
export function viewOrigins(tree: string): Origin[] {
  const tokens = tree.match(TOKEN) ?? []
  const origins: Origin[] = []
  let depth = 0
  let section = ''
  for (const [at, token] of tokens.entries()) {
    if (token === '{') depth++
    else if (token === '}') depth--
    else if (depth === 1 && token.startsWith(':')) section = token
    else if (depth === 2 && section === ':targetList' && token === ':resorigtbl') {
      // A column may itself be named `:resorigtbl`.
      if (tokens[at + 2] !== ':resorigcol') continue
      origins.push({ oid: tokens[at + 1] ?? '0', number: Number(tokens[at + 3]) })
    }
  }
  return origins
}
