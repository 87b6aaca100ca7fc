import { CompiledQuery } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { type Link, readText } from './link.js'

const READ = "select current_setting('kysely_rls.probe', true)"

/** Where a statement does not run in the transaction that came before it, it would run with no scope. */
export async function assertKeepsTransaction(link: Link): Promise<void> {
  try {
    await link.run(CompiledQuery.raw('begin'), { kind: 'begin' })
    await link.run(CompiledQuery.raw("set local kysely_rls.probe = 'kept'"), { kind: 'setup' })
    // Two at once: a pool that poses as a connection keeps to one session only while it is idle.
    const answers = await Promise.all([readText(link, READ), readText(link, READ)])
    if (answers.some((answer) => answer !== 'kept')) {
      throw new RlsError(
        'RLS_UNSUPPORTED',
        'This driver does not keep a transaction from one statement to the next, so it cannot be scoped. Use one with real sessions, not one that sends each statement over HTTP or to a pool.',
      )
    }
  } finally {
    await link.rollback().catch(() => {})
  }
}
