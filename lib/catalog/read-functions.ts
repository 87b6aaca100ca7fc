import { type Kysely, sql } from 'kysely'
import { rolledBack } from './rolled-back.js'

export interface CatalogFunction {
  readonly schema: string
  readonly name: string
  readonly body: string
}

/** The database's own functions in SQL and PL/pgSQL. Overloads share a name. */
export async function readFunctions<DB>(db: Kysely<DB>): Promise<CatalogFunction[]> {
  const { rows } = await rolledBack(
    db,
    { access: 'read only', settings: { search_path: '' } },
    (transaction) =>
      sql<CatalogFunction>`
      select n.nspname as schema, p.proname as name, coalesce(pg_get_function_sqlbody(p.oid), p.prosrc) as body
      from pg_proc p
      join pg_namespace n on n.oid = p.pronamespace
      join pg_language l on l.oid = p.prolang
      where l.lanname in ('sql', 'plpgsql') and n.nspname not in ('pg_catalog', 'information_schema')
      order by 1, 2, 3`.execute(transaction),
  )
  return rows
}
