import { quoteRelation } from '../base/sql-text.js'
import { type SqlToken, sqlTokens } from '../base/sql-tokens.js'
import { callsFunction } from '../policy/calls-function.js'
import type { PolicyState, RelationName, SecurityState } from '../policy/security-state.js'
import { tablesRead } from '../policy/tables-read.js'

/** A pair of parentheses, or the whole clause. */
interface Group {
  readonly start: number
  end: number
  readonly items: (SqlToken | Group)[]
}

const JOINS_TERMS = new Set(['and', 'or', 'where', 'on'])
const KEEPS_DIRECTION = new Set([...JOINS_TERMS, 'exists', 'in', 'any', 'array'])
/** With any of these, fewer rows can make a condition true. */
const TURNS =
  /^(case|having|limit|offset|fetch|except|left|right|full|over|count|min|max|sum|avg|every|bool_\w+|\w+_agg)$/

function grouped(sql: string): Group {
  const open: Group[] = [{ start: 0, end: sql.length, items: [] }]
  for (const token of sqlTokens(sql)) {
    const current = open.at(-1) as Group
    if (token.kind === 'symbol' && token.text === '(') {
      open.push({ start: token.end, end: sql.length, items: [] })
      current.items.push(open.at(-1) as Group)
    } else if (token.kind === 'symbol' && token.text === ')' && open.length > 1) {
      current.end = token.start
      open.pop()
    } else if (token.kind !== 'comment') current.items.push(token)
  }
  return open[0] as Group
}

function wordsOf({ items }: Group): string[] {
  return items.map((item) => ('kind' in item && item.kind === 'word' ? item.text : '?'))
}

/** Whether `term` is one call of a function that only asks whether a row exists, as that of `references` does. */
function asksExistence(term: string, { functions = [] }: SecurityState): boolean {
  const { items } = grouped(term)
  const dot = items[1]
  const isCall = items.length === 2 || (items.length === 4 && dot && 'kind' in dot && dot.text === '.')
  const name = `${term.slice(0, items.at(-1)?.start)})`
  const called = isCall ? functions.filter((routine) => callsFunction(name, routine)) : []
  return (
    called.length > 0 && called.every(({ body }) => wordsOf(grouped(body)).join(' ') === 'select exists ?')
  )
}

/** The parts of an expression in which it is not plain that fewer rows can only make it false. */
function inverseParts(sql: string, state: SecurityState): string[] {
  const parts: string[] = []
  const pending = [grouped(sql)]
  for (let group = pending.pop(); group; group = pending.pop()) {
    const words = wordsOf(group)
    if (words.some((word) => TURNS.test(word))) {
      parts.push(sql.slice(group.start, group.end))
      continue
    }
    let term = 0
    for (const [at, item] of group.items.entries()) {
      if (JOINS_TERMS.has(words[at] ?? '')) term = at + 1
      if ('kind' in item) continue
      const endsTerm = at === words.length - 1 || JOINS_TERMS.has(words[at + 1] ?? '')
      const plain = endsTerm && !words.slice(term, at).includes('not')
      const text = sql.slice(group.items[term]?.start, item.end + 1)
      if (plain && (at === 0 || KEEPS_DIRECTION.has(words[at - 1] ?? ''))) pending.push(item)
      // The function's body is judged by itself, which leaves its arguments.
      else if (plain && asksExistence(text, state)) parts.push(sql.slice(item.start, item.end))
      else parts.push(text)
    }
  }
  return parts
}

function clausesOf({ using, withCheck }: PolicyState): string[] {
  return [using ?? [], withCheck ?? []].flat()
}

/** The bodies of the registry's functions that `sql` calls, at any depth. A membership's is bound by no policy. */
export function bodiesCalled(sql: string, { functions = [] }: SecurityState, memberships: boolean): string[] {
  const texts = new Set([sql])
  for (const text of texts) {
    for (const routine of functions)
      if ((memberships || !routine.lists) && callsFunction(text, routine)) texts.add(routine.body)
  }
  return [...texts].slice(1)
}

export interface InverseReader {
  readonly table: RelationName
  readonly policy: string
}

/**
 * A subquery sees only what the policies of its own table allow. So under `not exists`, to hide rows of a ban
 * list admits the banned. For each such table, by `quoteRelation`, this gives a policy that reads it that way.
 */
export function inverseReads(before: SecurityState, after: SecurityState): Map<string, InverseReader> {
  const earlier = new Map(before.tables.map((table) => [quoteRelation(table), table.policies]))
  const tables = new Map(after.tables.map((table) => [quoteRelation(table), table]))
  const found = new Map<string, InverseReader>()
  const add = (sql: string, reader: InverseReader): void => {
    // The state does not record the search path, so a name with no schema stands for any table of that name.
    const read = [sql, ...bodiesCalled(sql, after, false)].flatMap((text) => tablesRead(text, '').tables)
    for (const { schema, name } of read) {
      const named = schema
        ? [{ schema, name }]
        : [...before.tables, ...after.tables].filter((t) => t.name === name)
      for (const key of named.map(quoteRelation)) if (!found.has(key)) found.set(key, reader)
    }
  }

  for (const [key, table] of tables) {
    for (const policy of table.policies.filter(({ name }) =>
      earlier.get(key)?.some((was) => was.name === name),
    )) {
      const texts = clausesOf(policy).flatMap((clause) => [clause, ...bodiesCalled(clause, after, false)])
      for (const part of texts.flatMap((text) => inverseParts(text, after)))
        add(part, { table, policy: policy.name })
    }
  }
  // A map's loop also visits what is added to it, so this follows the ban list's own policies to any depth.
  for (const [key, reader] of found) {
    const selecting = tables
      .get(key)
      ?.policies.filter(({ command }) => command === 'select' || command === 'all')
    for (const { using } of selecting ?? []) add(using ?? '', reader)
  }
  return found
}
