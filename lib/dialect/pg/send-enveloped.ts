import { sqlState } from '../../base/sql-state.js'
import type { Envelope } from '../link.js'
import type { Scope } from '../scope.js'
import type { PgResult } from './pg-internals.js'
import type { PgSession } from './pg-session.js'
import { MAX_STATEMENT_LENGTH } from './statement-cache.js'
import type { Step } from './trip-query.js'

/** Which statements a pool keeps prepared. */
export interface Preparing {
  /** Ours. It goes off for good when the server turns out not to keep them, as behind some poolers. */
  settings: boolean
  /** The user's. */
  queries: boolean
}

const NONE: readonly string[] = []

function stepFor(
  session: PgSession,
  key: string | undefined,
  text: string,
  values: readonly unknown[],
): Step {
  if (key === undefined) return { text, values, name: undefined, parsed: false }
  const name = session.statements.find(key)
  return { text, values, name: name ?? session.statements.add(key), parsed: name !== undefined }
}

/** A statement alone in its transaction can be sent again if it failed before it ran. */
function sendAlone(
  session: PgSession,
  preparing: Preparing,
  scope: Scope,
  text: string,
  values: readonly unknown[],
  resolve: (result: PgResult) => void,
  reject: (error: unknown) => void,
): void {
  const { statement } = scope.settings
  const settingsKey = preparing.settings ? statement : undefined
  // Each role has its own plans: some releases of PostgreSQL fail to replan when the role changes.
  const cacheable = preparing.settings && preparing.queries && text.length <= MAX_STATEMENT_LENGTH
  const queryKey = cacheable ? `${scope.values[0]}\0${text}` : undefined
  const settings = stepFor(session, settingsKey, statement, scope.values)
  const query = stepFor(session, queryKey, text, values)
  const { stale } = session.statements

  session.send(
    { close: stale.length > 0 ? stale.splice(0) : NONE, steps: [settings, query], main: 1 },
    resolve,
    (error) => {
      const { bound, statements } = session
      const code = sqlState(error) ?? ''
      if (settingsKey && bound < 1) statements.forget(settingsKey)
      if (queryKey && bound < 2) statements.forget(queryKey)
      // invalid_sql_statement_name, duplicate_prepared_statement
      const notKept = bound < 1 && settingsKey && (code === '26000' || code === '42P05')
      // After a schema change the result or the parameters may have other types than those prepared.
      const outdated = bound === 1 && query.parsed && /^(0A|22|26|42)/.test(code)
      if (notKept) preparing.settings = false
      if ((notKept || outdated) && session.clean)
        sendAlone(session, preparing, scope, text, values, resolve, reject)
      else reject(error)
    },
  )
}

/** Runs a statement with its envelope in one round trip. */
export function sendEnveloped(
  session: PgSession,
  preparing: Preparing,
  envelope: Envelope,
  text: string,
  parameters: readonly unknown[],
): Promise<PgResult> {
  return new Promise((resolve, reject) => {
    const values = session.toParameters(parameters)
    if ('scope' in envelope)
      return sendAlone(session, preparing, envelope.scope, text, values, resolve, reject)
    // Nothing is prepared in a transaction, where an outdated statement would abort it.
    const own = (sql: string): Step => ({ text: sql })
    const steps = [...envelope.before.map(own), { text, values }, ...envelope.after.map(own)]
    session.send({ close: NONE, steps, main: envelope.before.length }, resolve, reject)
  })
}
