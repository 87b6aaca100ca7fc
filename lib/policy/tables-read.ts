import { isName, sqlTokens } from '../base/sql-tokens.js'
import type { RelationName } from './security-state.js'

const ENDS_FROM = new Set([
  'where',
  'group',
  'having',
  'order',
  'limit',
  'window',
  'union',
  'intersect',
  'except',
  'returning',
])

export interface Subqueries {
  readonly any: boolean
  readonly tables: readonly RelationName[]
}

/** The tables that an expression's subqueries name, or a write's FROM and USING. It reads the text, so raw SQL counts too. */
export function tablesRead(expression: string, defaultSchema: string): Subqueries {
  const tokens = [...sqlTokens(expression)].filter((token) => token.kind !== 'comment')
  const code = (at: number): string => (tokens[at]?.kind === 'name' ? '' : (tokens[at]?.text ?? ''))
  const tables: RelationName[] = []
  const commonTables = new Set<string>()
  // One entry for each open parenthesis. `extract(day from x)` never gets past 'other'.
  const levels: ('other' | 'select' | 'from')[] = ['other']
  let expectsTable = false
  let any = false

  for (const [at, token] of tokens.entries()) {
    const word = code(at)
    const level = levels.length - 1
    const expected: boolean = expectsTable
    expectsTable = false
    if (word === '(') {
      levels.push(expected ? 'from' : 'other')
      expectsTable = expected
    } else if (word === ')') levels.pop()
    else if (word === 'select' || (ENDS_FROM.has(word) && levels[level] === 'from' && code(at - 1) !== '.')) {
      levels[level] = 'select'
      any = true
    } else if (/^(insert|update|delete|merge)$/.test(word) && code(at - 1) !== '.')
      levels[level] = word === 'merge' ? 'from' : 'select'
    else if (word === 'using' && levels[level] === 'from' && code(at + 1) !== '(') expectsTable = true
    else if (word === 'from' && levels[level] === 'select' && code(at - 1) !== 'distinct') {
      levels[level] = 'from'
      expectsTable = true
    } else if (levels[level] === 'from' && (word === 'join' || word === ',')) expectsTable = true
    else if (expected && (word === 'only' || word === 'lateral')) expectsTable = true
    else if (isName(token) && code(at + 1) === 'as' && code(at + 2) === '(') commonTables.add(token.text)
    else if (expected && isName(token)) {
      const second = code(at + 1) === '.' ? tokens[at + 2] : undefined
      if (code(at + (second ? 3 : 1)) === '(') continue
      if (isName(second)) tables.push({ schema: token.text, name: second.text })
      else if (!commonTables.has(token.text)) tables.push({ schema: defaultSchema, name: token.text })
    }
  }
  return { any, tables }
}

/** The tables that a statement inserts into, updates or deletes from. */
export function tablesWritten(statement: string, defaultSchema: string): RelationName[] {
  const tokens = [...sqlTokens(statement)].filter((token) => token.kind !== 'comment')
  const code = (at: number): string => (tokens[at]?.kind === 'name' ? '' : (tokens[at]?.text ?? ''))
  return tokens.flatMap((_, at) => {
    // `for update`, `for no key update`, `do update` and MERGE's `then update` name no table.
    const updates = code(at) === 'update' && !/^(for|key|do|then)$/.test(code(at - 1))
    if (!updates && !/^(insert into|merge into|delete from)$/.test(`${code(at - 1)} ${code(at)}`)) return []
    const start = at + (code(at + 1) === 'only' ? 2 : 1)
    const [first, second] = [tokens[start], code(start + 1) === '.' ? tokens[start + 2] : undefined]
    if (!isName(first)) return []
    return isName(second)
      ? { schema: first.text, name: second.text }
      : { schema: defaultSchema, name: first.text }
  })
}
