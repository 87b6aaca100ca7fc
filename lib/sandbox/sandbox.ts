import { CompiledQuery, type Kysely, type QueryResult } from 'kysely'
import { invalidArgument } from '../base/invalid-argument.js'
import { RlsError } from '../base/rls-error.js'
import { type RolledBackOptions, rolledBack } from '../base/rolled-back.js'
import { isStatementError, sqlState } from '../base/sql-state.js'
import { displayName, quoteIdentifier } from '../base/sql-text.js'
import { BYPASS_SETTING } from '../context/context-field.js'
import { type AnyRls, registryOf } from '../policy/registry.js'
import type { Caller } from './caller.js'

/** What a block gave, or the error that PostgreSQL answered it with. */
export type Attempt<T> =
  | { readonly ok: true; readonly value: T }
  | { readonly ok: false; readonly code: string; readonly message: string; readonly error: unknown }

export interface SandboxOptions<DB> extends RolledBackOptions {
  /** Plain or `unscoped()`. If it is a transaction, the sandbox is a savepoint in it. */
  readonly db: Kysely<DB>
  readonly rls?: AnyRls | undefined
  /** How long a statement waits for a lock before it fails with 55P03. Default: 2000. Null changes nothing. */
  readonly lockTimeoutMs?: number | null
}

/** A transaction that will be rolled back, in which statements can run as any caller. Its calls must not overlap. */
export class Sandbox {
  /** The transaction, without plugins. */
  readonly db: Kysely<unknown>
  readonly rls: AnyRls | undefined
  /** Every setting that a caller may have left behind. */
  readonly #settings: Set<string>

  constructor(db: Kysely<unknown>, rls: AnyRls | undefined) {
    this.db = db
    this.rls = rls
    const fields = rls ? registryOf(rls).compiled().fields : []
    this.#settings = new Set([BYPASS_SETTING, ...fields.map((field) => field.setting)])
  }

  execute<R>(text: string, parameters: readonly unknown[] = []): Promise<QueryResult<R>> {
    return this.db.executeQuery<R>(CompiledQuery.raw(text, [...parameters]))
  }

  async rows<R>(text: string, parameters: readonly unknown[] = []): Promise<R[]> {
    return (await this.execute<R>(text, parameters)).rows
  }

  /**
   * Runs what follows as `caller`, and gives the name of the role that it then runs as. Throws
   * `RLS_PRIVILEGE_MISSING` if the login may not switch to that role.
   */
  async become({ role, settings }: Caller): Promise<string> {
    for (const name of Object.keys(settings)) this.#settings.add(name)
    const pairs = [
      ...[...this.#settings].map((name) => [name, settings[name] ?? '']),
      // With it off, a statement that policies would filter fails instead.
      ['row_security', 'on'],
      ['role', role ?? null],
    ]
    const calls = pairs.map((_, at) => `pg_catalog.set_config($${2 * at + 1}, $${2 * at + 2}, true)`)
    try {
      const query = `select ${calls.join(', ')} as role, session_user::text as login`
      const [now] = await this.rows<{ role: string; login: string }>(query, pairs.flat())
      // A caller with no role gets the connection's default, which `-c role=…` may have made other than the login.
      return `${now?.role === 'none' ? now.login : now?.role}`
    } catch (cause) {
      const state = sqlState(cause)
      if (role === undefined || (state !== '42501' && state !== '22023')) throw cause
      throw new RlsError(
        'RLS_PRIVILEGE_MISSING',
        state === '22023'
          ? `The role ${displayName(role)} does not exist: run the migrations, or name another role. If they have run, as in a restored dump, \`kysely-rls check --sql\` prints the repair.`
          : `The login may not switch to the role ${displayName(role)}. Run: grant ${quoteIdentifier(role)} to <the login role>`,
        { cause },
      )
    }
  }

  /** Runs `fn`, then undoes its writes, its locks and any `become`. It nests. */
  undoing<T>(fn: () => Promise<T>): Promise<T> {
    return rolledBack(this.db, {}, fn)
  }

  /** Like `undoing`, but an error of PostgreSQL's is an outcome. Any other is thrown. */
  attempt<T>(fn: () => Promise<T>): Promise<Attempt<T>> {
    return outcomeOf(this.undoing(fn))
  }

  /** Like `attempt`, but what `fn` did stays if it succeeds. */
  async keeping<T>(fn: () => Promise<T>): Promise<Attempt<T>> {
    await this.execute('savepoint rls_kept')
    const outcome = await outcomeOf(fn())
    if (!outcome.ok) await this.execute('rollback to savepoint rls_kept')
    await this.execute('release savepoint rls_kept')
    return outcome
  }
}

async function outcomeOf<T>(work: Promise<T>): Promise<Attempt<T>> {
  try {
    return { ok: true, value: await work }
  } catch (error) {
    const code = sqlState(error)
    if (code === undefined || !isStatementError(error)) throw error
    return { ok: false, code, message: (error as Error).message, error }
  }
}

/** A scoped Kysely would undo every `become`. It shows itself by refusing two statements in one string. */
async function assertUnscoped(sandbox: Sandbox): Promise<void> {
  await sandbox
    .attempt(() => sandbox.execute('select 1; select 2'))
    .catch((cause) => {
      if (!(cause instanceof RlsError && cause.code === 'RLS_STATEMENT_UNSCOPABLE')) throw cause
      throw invalidArgument(
        '`db` is scoped by RlsDialect. Pass new Kysely({ dialect: dialect.unscoped() }) instead.',
      )
    })
}

export function checkDatabase<DB>(db: Kysely<DB>): void {
  if (typeof db?.withoutPlugins === 'function') return
  throw invalidArgument('`db` must be a Kysely: a plain one, or one on dialect.unscoped().')
}

/** Runs `fn` in a transaction that is rolled back however `fn` ends. */
export async function inSandbox<DB, T>(
  { db, rls, lockTimeoutMs = 2000, ...options }: SandboxOptions<DB>,
  fn: (sandbox: Sandbox) => Promise<T>,
): Promise<T> {
  checkDatabase(db)
  const settings = {
    ...(lockTimeoutMs !== null && { lock_timeout: `${lockTimeoutMs}` }),
    ...options.settings,
  }
  return await rolledBack(db, { ...options, settings }, async (transaction) => {
    const sandbox = new Sandbox(transaction, rls)
    await assertUnscoped(sandbox)
    return await fn(sandbox)
  })
}
