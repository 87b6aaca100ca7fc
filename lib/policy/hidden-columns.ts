import { displayName, displayRelation, quoteRelation } from '../base/sql-text.js'
import { isName, type SqlToken, sqlTokens } from '../base/sql-tokens.js'
import type { RelationName, TableState } from './security-state.js'
import { tablesRead } from './tables-read.js'

const STARTS_TERM = /^(select|distinct|where|and|or|not|by|[(,=<>])$/
const ENDS_TERM = /^(from|as|and|or|is|in|not|like|between|order|limit|[),=<>!:]|)$/
const CONSTANT = /^(true|false|null|not|select|distinct|user|(current|session)_\w+|localtime(stamp)?)$/
const FOLLOWS_TABLE = /^(where|group|order|limit|union|join|inner|left|right|full|cross|natural|on|using)$/

const code = (token: SqlToken | undefined): string => (token?.kind === 'name' ? '"' : (token?.text ?? ''))

/** The tokens of each subquery, without those of the subqueries inside it. */
function subqueries(tokens: readonly SqlToken[]): SqlToken[][] {
  const found: SqlToken[][] = []
  const open: SqlToken[][] = [[]]
  for (const [at, token] of tokens.entries()) {
    if (code(token) === ')') open.pop()
    const level = open.at(-1) ?? []
    level.push(token)
    if (code(token) !== '(') continue
    const starts = code(tokens[at + 1]) === 'select'
    open.push(starts ? [] : level)
    if (starts) found.push(open.at(-1) as SqlToken[])
  }
  return found
}

/** The columns of `table` that a clause's subqueries plainly name, with `*` for all. It misses what only a parser could tell. */
function columnsRead(clause: string, table: RelationName, defaultSchema: string): string[] {
  const tokens = [...sqlTokens(clause)].filter(({ kind }) => kind !== 'comment')
  const names = new Set<string>()
  const columns: string[] = []
  for (const query of subqueries(tokens)) {
    const text = query.map(({ start, end }) => clause.slice(start, end)).join(' ')
    const { tables } = tablesRead(text, defaultSchema)
    if (!tables.some((read) => quoteRelation(read) === quoteRelation(table))) continue

    const from = query.findIndex((token) => code(token) === 'from')
    const at = query.findIndex(
      (token, n) => n > from && token.text === table.name && code(query[n + 1]) !== '.',
    )
    const aliasAt = at + (code(query[at + 1]) === 'as' ? 2 : 1)
    const alias = query[aliasAt]
    const aliased = isName(alias) && !FOLLOWS_TABLE.test(code(alias))
    names.add(aliased ? alias.text : table.name)

    // With one source, a bare name is its column.
    const next = code(query[aliased ? aliasAt + 1 : at + 1])
    if (at - from > 3 || tables.length > 1 || !/^(where|group|order|limit|)$/.test(next)) continue
    for (const [n, token] of query.entries()) {
      const [before, after] = [code(query[n - 1]), code(query[n + 1])]
      const bare = isName(token) && !CONSTANT.test(code(token)) && !(before === '(' && after === 'from')
      const all = code(token) === '*' && before === 'select'
      if (all || (bare && STARTS_TERM.test(before) && ENDS_TERM.test(after))) columns.push(token.text)
    }
  }
  for (const [at, token] of tokens.entries()) {
    const column = tokens[at + 2]
    if (!isName(token) || !names.has(token.text) || code(tokens[at + 1]) !== '.' || !column) continue
    // A table of another schema may have the same name.
    if (code(tokens[at - 1]) === '.' && tokens[at - 2]?.text !== table.schema) continue
    if (!/^[.(]$/.test(code(tokens[at + 3])) && !/^(from|join)$/.test(code(tokens[at - 1])))
      columns.push(column.text)
  }
  return [...new Set(columns)]
}

/** A policy's subquery runs with the caller's grants, so a column that it reads cannot be hidden from `role`. */
export function findHiddenColumns(
  tables: readonly TableState[],
  role: string | undefined,
  defaultSchema: string,
): string[] {
  return tables.flatMap((hiding) => {
    const grant = hiding.grants.find((candidate) => candidate.role === role)
    // A table that is shared for writes alone hides nothing by columns().
    if (!grant || grant.privileges.includes('select') || !(hiding.enabled || grant.columns?.select)) return []
    const shown = grant.columns?.select ?? []
    return tables.flatMap((table) =>
      table.policies.flatMap(({ name, roles, using, withCheck }) => {
        if (!roles.includes('public') && !roles.includes(grant.role)) return []
        const read = [using, withCheck].flatMap((clause) => columnsRead(clause ?? '', hiding, defaultSchema))
        const hidden = [...new Set(read)].filter((column) => !shown.includes(column))
        if (hidden.length === 0) return []
        const policy = `policy "${name}" of ${displayRelation(table)}`
        return hidden.includes('*')
          ? `${displayRelation(hiding)}: columns() hides columns, and ${policy} selects them all, so PostgreSQL would refuse its queries: select one that is shown`
          : `${displayRelation(hiding)}: columns() hides ${hidden.map(displayName).join(', ')}, which ${policy} reads, so PostgreSQL would refuse its queries: add it to \`select\`, or move the lookup into a \`security definer\` function. If the policy means a column of its own table, write that table's name before it`
      }),
    )
  })
}
