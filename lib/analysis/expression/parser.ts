import type { Node } from 'libpg-query'
import { loadLibpgQuery } from './load-libpg-query.js'
import { retypeRefused } from './plpgsql-types.js'

/** Each gives undefined for text that it cannot parse. */
export interface Parser {
  statements(sql: string): Node[] | undefined
  /** The tree of a `create function` in PL/pgSQL. */
  plpgsql(definition: string): unknown
}

/** The most variables of one function that are given another type before it counts as unreadable. */
const MAX_RETYPED = 100

function attempt<T>(parse: () => T): T | undefined {
  try {
    return parse()
  } catch {
    return undefined
  }
}

/** PostgreSQL's parser is megabytes of WebAssembly, so nothing loads it until a tool runs. */
export async function loadParser(): Promise<Parser> {
  const { parseSync, parsePlPgSQLSync } = await loadLibpgQuery()
  // Most tables of an app have the same few policies.
  const parsed = new Map<string, Node[] | undefined>()
  return {
    statements(sql) {
      if (!parsed.has(sql))
        parsed.set(
          sql,
          attempt(() => parseSync(sql).stmts?.flatMap(({ stmt }) => stmt ?? [])),
        )
      return parsed.get(sql)
    },
    plpgsql(definition) {
      for (let text: string | undefined = definition, tries = 0; text && tries < MAX_RETYPED; tries++) {
        try {
          return parsePlPgSQLSync(text)
        } catch (error) {
          text = retypeRefused(text, `${(error as Error).message}`)
        }
      }
      return undefined
    },
  }
}
