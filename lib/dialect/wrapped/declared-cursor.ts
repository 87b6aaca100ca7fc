import { CompiledQuery, type QueryResult } from 'kysely'
import { sqlTokens } from '../../base/sql-tokens.js'
import type { CallOptions, DriverConnection } from '../link.js'

let declared = 0

/** DECLARE takes no statement that writes. In doubt, the answer is no. */
export function fitsCursor(sql: string): boolean {
  const words = [...sqlTokens(sql)].filter(({ kind }) => kind === 'word').map(({ text }) => text)
  if (words[0] === 'with') return !words.some((word) => /^(insert|update|delete|merge|into)$/.test(word))
  return /^(select|values|table)$/.test(words[0] ?? '') && !words.includes('into')
}

/**
 * Streams a query, inside a transaction, by ordinary statements. When a session ends between two reads,
 * a driver's own cursor may wait for ever (pg-cursor) or end as if it had given every row (postgres.js).
 */
export async function* declaredCursor<R>(
  connection: DriverConnection,
  query: CompiledQuery,
  chunkSize: number,
  options?: CallOptions,
): AsyncIterableIterator<QueryResult<R>> {
  const name = `kysely_rls_${++declared}`
  await connection.executeQuery(
    { ...query, sql: `declare ${name} no scroll cursor for ${query.sql}` },
    options,
  )
  const fetch = CompiledQuery.raw(`fetch ${chunkSize} from ${name}`)
  let failed = false
  try {
    for (let full = true; full; ) {
      const { rows } = await connection.executeQuery<R>(fetch, options)
      full = rows.length === chunkSize
      if (rows.length > 0) yield { rows }
    }
  } catch (error) {
    failed = true
    throw error
  } finally {
    if (!failed) await connection.executeQuery(CompiledQuery.raw(`close ${name}`))
  }
}
