import { CompiledQuery, type Kysely } from 'kysely'

/** Leaves out the user's plugins, which would rename the columns of the result. */
export async function runSql<Row = never, DB = unknown>(
  db: Kysely<DB>,
  sql: string,
  parameters: readonly unknown[] = [],
): Promise<Row[]> {
  return (await db.withoutPlugins().executeQuery<Row>(CompiledQuery.raw(sql, [...parameters]))).rows
}

/** One at a time, since not every driver takes a string of several. */
export async function runEach<DB>(db: Kysely<DB>, statements: readonly string[]): Promise<void> {
  const plain = db.withoutPlugins()
  for (const statement of statements) await plain.executeQuery(CompiledQuery.raw(statement))
}

export function inTransaction<DB, T>(db: Kysely<DB>, fn: (trx: Kysely<DB>) => Promise<T>): Promise<T> {
  return db.isTransaction ? fn(db) : db.transaction().execute(fn)
}
