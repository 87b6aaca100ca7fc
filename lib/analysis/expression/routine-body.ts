import type { Node } from 'libpg-query'
import { groupBy } from '../../base/group-by.js'
import { sqlTokens } from '../../base/sql-tokens.js'
import type { Routine } from '../../catalog/catalog.js'
import { type Mentions, mentionsIn } from './mentions.js'
import { itemsOf, namesOf, nodesOf } from './parse-tree.js'
import type { Parser } from './parser.js'

/** A piece of SQL inside PL/pgSQL. libpg-query has no type for it. */
export interface EmbeddedSql {
  readonly query: string
  readonly parseMode?: number
}

const MAX_PIECE_TOKENS = 200

/** The piece as a statement. Mode 0 is one already, and from mode 3 on the text is a whole assignment. */
export function embeddedStatement({ query, parseMode = 0 }: EmbeddedSql): string {
  if (parseMode === 0) return query
  const tokens = parseMode >= 3 ? [...sqlTokens(query)] : []
  return `select ${query.slice(tokens.find(({ kind, text }) => kind === 'symbol' && text === '=')?.end ?? 0)}`
}

/** What follows AS in a `create function`, or the statements of a `begin atomic` or `return` body. */
function sourceOf(parser: Parser, definition: string): string | Node[] | undefined {
  const [create] = parser.statements(definition) ?? []
  if (!create || !('CreateFunctionStmt' in create)) return undefined
  const { sql_body, options = [] } = create.CreateFunctionStmt
  if (sql_body) return itemsOf(sql_body)
  const as = options.find((option) => 'DefElem' in option && option.DefElem.defname === 'as')
  return (as && 'DefElem' in as && namesOf(itemsOf(as.DefElem.arg))[0]) || ''
}

export function sqlBody(parser: Parser, definition: string): Node[] | undefined {
  const source = sourceOf(parser, definition)
  return typeof source === 'string' ? parser.statements(source) : source
}

/**
 * The PL/pgSQL parser has no catalog, and so refuses some valid code, such as an assignment to a field of a
 * `%rowtype` variable. The calls in it are still SQL: each is read with as much of what follows as parses.
 */
function callsIn(parser: Parser, source: string): Node[] {
  const tokens = [...sqlTokens(source)].filter(({ kind }) => kind !== 'comment')
  const found: Node[] = []
  let read = 0
  for (const [at, { kind, text, start }] of tokens.entries()) {
    if (kind !== 'symbol' || text !== '(' || start < read) continue
    const named =
      /^(word|name)$/.test(tokens[at - 1]?.kind ?? '') &&
      !/^(if|elsif|return|while)$/.test(tokens[at - 1]?.text ?? '')
    const from = tokens[named ? at - (tokens[at - 2]?.text === '.' ? 3 : 1) : at]?.start
    const rest = tokens.slice(at, at + MAX_PIECE_TOKENS)
    const stop = rest.findIndex((token) => token.kind === 'symbol' && token.text === ';')
    for (const { end } of rest.slice(0, stop < 0 ? undefined : stop).reverse()) {
      const statements = parser.statements(`select ${source.slice(from, end)}`)
      if (!statements) continue
      found.push(...statements)
      read = end
      break
    }
  }
  return found
}

export function statementsOf(parser: Parser, { language, definition }: Routine): Node[] {
  if (definition === null) return []
  const tree = language === 'plpgsql' ? parser.plpgsql(definition) : undefined
  if (tree) {
    const pieces = nodesOf(tree).flatMap(
      ({ node }) => (node as { PLpgSQL_expr?: EmbeddedSql }).PLpgSQL_expr ?? [],
    )
    return pieces.flatMap((piece) => parser.statements(embeddedStatement(piece)) ?? [])
  }
  const source = sourceOf(parser, definition) ?? definition
  return typeof source === 'string' ? (parser.statements(source) ?? callsIn(parser, source)) : source
}

/**
 * `start`, then what the functions that it calls name, and so on. An unqualified call may mean a function of
 * any schema, and every overload counts.
 */
export function followCalls(parser: Parser, start: Mentions, routines: readonly Routine[]): Mentions[] {
  const byName = groupBy(routines, ({ name }) => name)
  const called = new Set<Routine>()
  const found = [start]
  for (const { calls } of found) {
    for (const { qualifier, name } of calls) {
      for (const routine of byName.get(name) ?? []) {
        if (called.has(routine) || (qualifier !== undefined && qualifier !== routine.schema)) continue
        called.add(routine)
        found.push(mentionsIn([statementsOf(parser, routine)]))
      }
    }
  }
  return found
}
