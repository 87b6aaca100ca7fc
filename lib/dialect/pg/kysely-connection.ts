import { type PostgresDialectConfig, PostgresDriver, type PostgresPool } from 'kysely'
import type { DriverConnection } from '../link.js'
import type { PgCursor } from './pg-internals.js'
import type { PgSession } from './pg-session.js'

/** Kysely's own connection over a session, so that results, errors, streams and cancelling stay Kysely's. */
export async function kyselyConnection(
  session: PgSession,
  pool: PostgresPool,
  config: PostgresDialectConfig,
): Promise<DriverConnection> {
  const client = {
    processID: session.client.processID,
    query: (query: string | PgCursor, values: readonly unknown[] = []) =>
      typeof query === 'string' ? session.query(query, values) : session.openCursor(query),
  }
  // Kysely 0.29 cancels a query through a client of its own, which it makes from these two.
  const { Client, options } = pool as { Client?: unknown; options?: unknown }
  const driver = new PostgresDriver({
    ...config,
    onCreateConnection: undefined,
    onReserveConnection: undefined,
    pool: { Client, options, connect: async () => client },
  } as never)
  await driver.init()
  return await driver.acquireConnection()
}
