import { hasUnicodeEscapes } from '../../base/portable-sql.js'
import { quoteRelation, type RelationName } from '../../base/sql-text.js'
import { type SqlToken, sqlTokens } from '../../base/sql-tokens.js'
import { type MigrationFile, readScript } from './migration-file.js'

function nameOf(sql: string, { text, start }: SqlToken): string {
  if (!hasUnicodeEscapes(sql, start)) return text
  return text.replace(/\\(\\|[\da-f]{4})/gi, (_, code: string) =>
    code === '\\' ? code : String.fromCharCode(Number.parseInt(code, 16)),
  )
}

/** The first `"schema"."name"` in a statement, unless that is about functions. A `do` block is looked into. */
export function relationNamed(sql: string): RelationName | undefined {
  const seen: SqlToken[] = []
  for (const token of sqlTokens(sql)) {
    if (token.kind === 'comment') continue
    if (seen.length === 1 && seen[0]?.text === 'do' && token.text.startsWith('$')) {
      const tag = token.text.indexOf('$', 1) + 1
      return relationNamed(token.text.slice(tag, -tag))
    }
    if (token.kind === 'word' && (token.text === 'routine' || token.text === 'function')) return undefined
    if (token.kind === 'name') {
      if (hasUnicodeEscapes(sql, token.start)) seen.length -= 2
      const [schema, dot] = [seen.at(-2), seen.at(-1)]
      if (dot?.text === '.' && schema?.kind === 'name')
        return { schema: nameOf(sql, schema), name: nameOf(sql, token) }
    }
    seen.push(token)
  }
  return undefined
}

/** The tables and views that a file's statements are about, in either direction. Some may not exist. */
export function relationsNamed(file: MigrationFile): RelationName[] {
  const statements = [...readScript(file, 'up').statements, ...readScript(file, 'down').statements]
  const named = statements.flatMap((sql) => relationNamed(sql) ?? [])
  return [...new Map(named.map((relation) => [quoteRelation(relation), relation])).values()]
}
