import type { Kysely } from 'kysely'
import { quoteRelation } from '../../base/sql-text.js'
import type { RelationName } from '../../policy/security-state.js'
import { runSql } from '../run/run-sql.js'

/** As Kysely spells it, or by PostgreSQL's exact names. */
export type TableName = string | RelationName

/** The table that a query on `db` would reach by this name, after its plugins and the search path. */
export async function resolveTable<DB>(
  db: Kysely<DB>,
  table: TableName,
  refuse: (problem: string) => never,
): Promise<RelationName> {
  const exact =
    typeof table === 'object' && typeof table?.schema === 'string' && typeof table.name === 'string'
  if (!exact && (typeof table !== 'string' || table === ''))
    refuse('name a table by a string or by { schema, name }')
  const quoted = exact
    ? quoteRelation(table)
    : db
        .selectFrom(table as never)
        .selectAll()
        .compile()
        .sql.replace(/^select \* from /, '')
  const [found] = await runSql<RelationName, DB>(
    db,
    `select n.nspname as schema, c.relname as name
     from pg_class c join pg_namespace n on n.oid = c.relnamespace where c.oid = to_regclass($1)`,
    [quoted],
  )
  return found ?? refuse(`there is no table ${quoted}`)
}
