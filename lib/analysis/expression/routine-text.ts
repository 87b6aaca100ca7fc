import { displayName, type RelationName } from '../../base/sql-text.js'
import { sqlTokens } from '../../base/sql-tokens.js'

// What can be told of a function from its words. A migration run compares functions, and loads no parser.

/** The server quotes a schema in `search_path` only where it has to. */
export function settingsText(settings: readonly string[]): string {
  const unquoted = (setting: string): string =>
    [...sqlTokens(setting)].map(({ kind, text }) => (kind === 'name' ? displayName(text) : text)).join('')
  return settings
    .map((setting) => `set ${unquoted(setting)}`)
    .sort()
    .join(' ')
}

/** The columns that a body names in full, as `"schema"."table"."column"`. */
export function qualifiedColumns(body: string): { table: RelationName; column: string }[] {
  const tokens = [...sqlTokens(body)]
  return tokens.flatMap((schema, at) => {
    const [dot, name, secondDot, column] = tokens.slice(at + 1, at + 5)
    if (!name || column?.kind !== 'name' || dot?.text !== '.' || secondDot?.text !== '.') return []
    return { table: { schema: schema.text, name: name.text }, column: column.text }
  })
}

/** In a `create function` the body is one string, so its quotes are taken off first. */
export function runsDynamicSql(definition: string): boolean {
  return [...sqlTokens(definition.replace(/\$\w*\$/g, ' '))].some(
    ({ kind, text }) => kind === 'word' && text === 'execute',
  )
}
