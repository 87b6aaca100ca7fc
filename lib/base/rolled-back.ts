import { type AccessMode, type IsolationLevel, type Kysely, sql } from 'kysely'

export interface RolledBackOptions {
  /** These two apply to a new transaction. A savepoint has those of the transaction that it is in. */
  readonly access?: AccessMode
  readonly isolation?: IsolationLevel
  /** In force until the rollback. */
  readonly settings?: Readonly<Record<string, string>>
}

type Work<T> = (transaction: Kysely<unknown>) => Promise<T>

async function inSavepoint<T>(transaction: Kysely<unknown>, work: Work<T>): Promise<T> {
  const undo = async (): Promise<void> => {
    await sql`rollback to savepoint rls_rolled_back`.execute(transaction)
    await sql`release savepoint rls_rolled_back`.execute(transaction)
  }
  await sql`savepoint rls_rolled_back`.execute(transaction)
  const value = await work(transaction).catch(async (error) => {
    // If the connection is gone, the first error says why.
    await undo().catch(() => {})
    throw error
  })
  await undo()
  return value
}

async function inTransaction<T>(db: Kysely<unknown>, options: RolledBackOptions, work: Work<T>): Promise<T> {
  let builder = db.transaction()
  if (options.access) builder = builder.setAccessMode(options.access)
  if (options.isolation) builder = builder.setIsolationLevel(options.isolation)
  // Kysely commits unless the callback throws.
  const rollback = new Error('The transaction is to be rolled back')
  let outcome: Promise<T> | undefined
  const ending = await builder
    .execute(async (transaction) => {
      outcome = work(transaction)
      await outcome
      throw rollback
    })
    .catch((error: unknown) => error)
  // An error of the work comes before one of the rollback.
  const value = await outcome
  if (ending !== rollback) throw ending
  return value as T
}

/**
 * Runs `work` without plugins, in a transaction that is rolled back however it ends. If `db` is a transaction
 * already, it uses a savepoint, and so calls can nest.
 */
export function rolledBack<DB, T>(db: Kysely<DB>, options: RolledBackOptions, work: Work<T>): Promise<T> {
  const plain = db.withoutPlugins() as Kysely<unknown>
  const calls = Object.entries(options.settings ?? {}).map(
    ([name, value]) => sql`pg_catalog.set_config(${name}, ${value}, true)`,
  )
  const start: Work<T> = async (transaction) => {
    if (calls.length > 0) await sql`select ${sql.join(calls)}`.execute(transaction)
    return await work(transaction)
  }
  return plain.isTransaction ? inSavepoint(plain, start) : inTransaction(plain, options, start)
}
