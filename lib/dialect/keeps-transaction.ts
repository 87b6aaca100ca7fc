import { CompiledQuery } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import type { Link } from './link.js'

const READ = CompiledQuery.raw("select current_setting('kysely_rls.probe', true)")

/** Where a statement does not run in the transaction that came before it, it would run with no scope. */
export async function assertKeepsTransaction(link: Link): Promise<void> {
  try {
    await link.script(['begin'])
    await link.script(["set local kysely_rls.probe = 'kept'"])
    // Two at once: a pool that poses as a connection keeps to one session only while it is idle.
    const results = await Promise.all(
      [READ, READ].map((query) => link.connection.executeQuery<object>(query)),
    )
    if (results.some(({ rows }) => Object.values(rows[0] ?? {})[0] !== 'kept')) {
      throw new RlsError(
        'RLS_UNSUPPORTED',
        'This driver does not keep a transaction from one statement to the next, so it cannot be scoped. Use one with real sessions, not one that sends each statement over HTTP or to a pool.',
      )
    }
  } finally {
    await link.rollback().catch(() => {})
  }
}
