import { hasUnicodeEscapes } from '../../base/portable-sql.js'
import { splitStatements } from '../../base/split-statements.js'
import { quoteRelation } from '../../base/sql-text.js'
import { isName, type SqlToken, sqlTokens } from '../../base/sql-tokens.js'
import { compareText, type PolicyState, type RelationName } from '../../policy/security-state.js'

/** A statement that creates a policy, or drops it if `policy` is undefined. */
export interface PolicyStatement {
  readonly table: RelationName
  readonly name: string
  readonly policy: PolicyState | undefined
}

/** What the runner has to know of a script before it runs. */
export interface ScriptOutline {
  readonly policies: readonly PolicyStatement[]
  /** The tables that it needs for itself alone. */
  readonly locked: readonly RelationName[]
  /** Each table that it forces or stops forcing, by `quoteRelation`. */
  readonly forced: ReadonlyMap<string, boolean>
  /** Every name in it, and every `schema.name` by `quoteRelation`, also from inside its strings and blocks. */
  readonly mentions: ReadonlySet<string>
}

function codeOf(sql: string): SqlToken[] {
  const tokens: SqlToken[] = []
  for (const token of sqlTokens(sql)) {
    if (token.kind === 'name' && hasUnicodeEscapes(sql, token.start)) {
      const text = token.text.replace(/\\(\\|[\dA-F]{4})/gi, (_, code: string) =>
        code === '\\' ? code : String.fromCharCode(Number.parseInt(code, 16)),
      )
      tokens.splice(-2, 2, { ...token, text })
    } else if (token.kind !== 'comment') tokens.push(token)
  }
  return tokens
}

function relationAt(tokens: readonly SqlToken[], at: number): RelationName | undefined {
  const [schema, dot, name] = [tokens[at], tokens[at + 1], tokens[at + 2]]
  return isName(schema) && dot?.text === '.' && isName(name)
    ? { schema: schema.text, name: name.text }
    : undefined
}

class Cursor {
  readonly #sql: string
  readonly #tokens: readonly SqlToken[]
  #at = 0

  constructor(sql: string) {
    this.#sql = sql
    this.#tokens = codeOf(sql)
  }

  /** Moves past these keywords or symbols, if they come next. */
  skip(...words: string[]): boolean {
    const found = words.every((word, offset) => {
      const token = this.#tokens[this.#at + offset]
      return token?.text === word && token.kind !== 'name'
    })
    if (found) this.#at += words.length
    return found
  }

  name(): string {
    return this.#tokens[this.#at++]?.text ?? ''
  }

  relation(): RelationName | undefined {
    this.#at += 3
    return relationAt(this.#tokens, this.#at - 3)
  }

  /** The text up to the parenthesis that closes the one just passed. */
  enclosed(): string {
    const start = this.#tokens[this.#at - 1]?.end
    for (let depth = 1; depth > 0 && this.#at < this.#tokens.length; ) {
      if (this.skip('(')) depth++
      else if (this.skip(')')) depth--
      else this.#at++
    }
    return this.#sql.slice(start, this.#tokens[this.#at - 1]?.start)
  }
}

function readClauses(cursor: Cursor, name: string): PolicyState {
  const kind = (cursor.skip('as') ? cursor.name() : 'permissive') as PolicyState['kind']
  const command = (cursor.skip('for') ? cursor.name() : 'all') as PolicyState['command']
  const roles = [cursor.skip('to') ? cursor.name() : 'public']
  while (cursor.skip(',')) roles.push(cursor.name())
  const using = cursor.skip('using', '(') ? cursor.enclosed() : null
  const withCheck = cursor.skip('with', 'check', '(') ? cursor.enclosed() : null
  return { name, kind, command, roles: roles.sort(compareText), using, withCheck }
}

export function policyStatement(sql: string): PolicyStatement | undefined {
  const cursor = new Cursor(sql)
  const creates = cursor.skip('create', 'policy')
  if (!creates && !cursor.skip('drop', 'policy')) return undefined
  cursor.skip('if', 'exists')
  const name = cursor.name()
  const table = cursor.skip('on') ? cursor.relation() : undefined
  return table && { table, name, policy: creates ? readClauses(cursor, name) : undefined }
}

function alteredTable(sql: string): RelationName | undefined {
  const cursor = new Cursor(sql)
  if (!cursor.skip('alter', 'table')) return undefined
  cursor.skip('if', 'exists')
  cursor.skip('only')
  return cursor.relation()
}

/** A block is a string, which may hold a statement as a string, which may hold a name as a string. */
const STRING_DEPTH = 3

function collectMentions(sql: string, into: Set<string>, depth: number): Set<string> {
  const tokens = codeOf(sql)
  for (const [at, token] of tokens.entries()) {
    const relation = relationAt(tokens, at)
    if (relation) into.add(quoteRelation(relation))
    if (isName(token)) into.add(token.text)
    if (token.kind !== 'string' || depth === STRING_DEPTH) continue
    const { text } = token
    const tag = text.startsWith('$') ? text.indexOf('$', 1) + 1 : 0
    const inside = tag ? text.slice(tag, -tag) : text.slice(text.indexOf("'") + 1, -1).replaceAll("''", "'")
    collectMentions(inside, into, depth + 1)
  }
  return into
}

export function mentionsIn(sql: string): Set<string> {
  return collectMentions(sql, new Set(), 0)
}

export function outlineScript(script: string): ScriptOutline {
  const statements = splitStatements(script).map(({ sql }) => sql)
  const policies = statements.flatMap((sql) => policyStatement(sql) ?? [])
  const locked = [
    ...policies.map(({ table }) => table),
    ...statements.flatMap((sql) => alteredTable(sql) ?? []),
  ]
  const forced = statements.flatMap((sql): [string, boolean][] => {
    const [clause, no] = /(no )?force row level security$/i.exec(sql) ?? []
    const table = clause && alteredTable(sql)
    return table ? [[quoteRelation(table), !no]] : []
  })
  return {
    policies,
    forced: new Map(forced),
    locked: [...new Map(locked.map((table) => [quoteRelation(table), table])).values()],
    mentions: mentionsIn(script),
  }
}
