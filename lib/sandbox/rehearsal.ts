import { CompiledQuery, type Kysely, type QueryResult } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { isStatementError, sqlState } from '../base/sql-state.js'
import { displayName, quoteIdentifier } from '../base/sql-text.js'
import { BYPASS_SETTING } from '../context/context-field.js'
import { type AnyRls, registryOf } from '../policy/registry.js'
import type { Actor } from './actor.js'

/** What a block gave, or the error that PostgreSQL answered it with. */
export type Attempt<T> =
  | { readonly ok: true; readonly value: T }
  | { readonly ok: false; readonly code: string; readonly message: string; readonly error: unknown }

export interface RehearsalOptions<DB> {
  /** Plain or `unscoped()`. If it is a transaction, the rehearsal is a savepoint in it. */
  readonly db: Kysely<DB>
  readonly rls?: AnyRls | undefined
  /** How long a statement waits for a lock before it fails with 55P03. Default: 2000. Null changes nothing. */
  readonly lockTimeoutMs?: number | null
}

/** A transaction that will be rolled back. Its calls must not overlap. */
export class Rehearsal {
  /** The transaction, without plugins. */
  readonly db: Kysely<unknown>
  readonly rls: AnyRls | undefined
  /** Every setting that an actor may have left behind. */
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

  /** Runs what follows as `actor`. Throws `RLS_PRIVILEGE_MISSING` if the login may not switch to its role. */
  async become({ role, settings }: Actor): Promise<void> {
    for (const name of Object.keys(settings)) this.#settings.add(name)
    const pairs = [
      ...[...this.#settings].map((name) => [name, settings[name] ?? '']),
      // With it off, a statement that policies would filter fails instead.
      ['row_security', 'on'],
      ['role', role ?? null],
    ]
    const calls = pairs.map((_, at) => `pg_catalog.set_config($${2 * at + 1}, $${2 * at + 2}, true)`)
    try {
      await this.execute(`select ${calls.join(', ')}`, pairs.flat())
    } catch (cause) {
      const state = sqlState(cause)
      if (role === undefined || (state !== '42501' && state !== '22023')) throw cause
      throw new RlsError(
        'RLS_PRIVILEGE_MISSING',
        state === '22023'
          ? `The role ${displayName(role)} does not exist: run the migrations, or name another role.`
          : `The login may not switch to the role ${displayName(role)}. Run: grant ${quoteIdentifier(role)} to <the login role>`,
        { cause },
      )
    }
  }

  /** Runs `fn`, then undoes its writes, its locks and any `become`. It nests. */
  async undoing<T>(fn: () => Promise<T>): Promise<T> {
    await this.execute('savepoint rls_rehearsal')
    const undo = async (): Promise<void> => {
      await this.execute('rollback to savepoint rls_rehearsal')
      await this.execute('release savepoint rls_rehearsal')
    }
    let value: T
    try {
      value = await fn()
    } catch (error) {
      // If the connection is gone, the first error says why.
      await undo().catch(() => {})
      throw error
    }
    await undo()
    return value
  }

  /** Like `undoing`, but an error of PostgreSQL's is an outcome. Any other is thrown. */
  async attempt<T>(fn: () => Promise<T>): Promise<Attempt<T>> {
    try {
      return { ok: true, value: await this.undoing(fn) }
    } catch (error) {
      const code = sqlState(error)
      if (code === undefined || !isStatementError(error)) throw error
      return { ok: false, code, message: (error as Error).message, error }
    }
  }
}

/** A scoped Kysely would undo every `become`. It shows itself by refusing two statements in one string. */
async function assertUnscoped(rehearsal: Rehearsal): Promise<void> {
  await rehearsal
    .attempt(() => rehearsal.execute('select 1; select 2'))
    .catch((cause) => {
      if (!(cause instanceof RlsError && cause.code === 'RLS_STATEMENT_UNSCOPABLE')) throw cause
      throw new RlsError(
        'RLS_ARGUMENT_INVALID',
        '`db` is scoped by RlsDialect. Pass new Kysely({ dialect: dialect.unscoped() }) instead.',
      )
    })
}

/** Runs `fn` in a transaction that is rolled back however `fn` ends. */
export async function rehearse<DB, T>(
  { db, rls, lockTimeoutMs = 2000 }: RehearsalOptions<DB>,
  fn: (rehearsal: Rehearsal) => Promise<T>,
): Promise<T> {
  if (typeof db?.withoutPlugins !== 'function') {
    throw new RlsError(
      'RLS_ARGUMENT_INVALID',
      '`db` must be a Kysely: a plain one, or one on dialect.unscoped().',
    )
  }
  const plain = db.withoutPlugins() as Kysely<unknown>
  const start = async (rehearsal: Rehearsal): Promise<T> => {
    if (lockTimeoutMs !== null) {
      await rehearsal.execute(`select pg_catalog.set_config('lock_timeout', $1, true)`, [`${lockTimeoutMs}`])
    }
    await assertUnscoped(rehearsal)
    return await fn(rehearsal)
  }
  if (plain.isTransaction) {
    const rehearsal = new Rehearsal(plain, rls)
    return await rehearsal.undoing(() => start(rehearsal))
  }

  // Kysely commits unless the callback throws.
  const rollback = new Error('The rehearsal is over')
  let outcome: { value: T } | { error: unknown } | undefined
  try {
    await plain.transaction().execute(async (trx) => {
      try {
        outcome = { value: await start(new Rehearsal(trx, rls)) }
      } catch (error) {
        outcome = { error }
      }
      throw rollback
    })
  } catch (error) {
    if (error !== rollback && !(outcome && 'error' in outcome)) throw error
  }
  if (outcome && 'value' in outcome) return outcome.value
  throw outcome?.error
}
