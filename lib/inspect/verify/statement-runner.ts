import { sqlState } from '../../base/sql-state.js'
import type { Caller } from '../../sandbox/caller.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import { type AttackStatement, CURSOR } from './attack.js'
import { type Failure, passedPolicies, readFailure } from './read-failure.js'
import { placeId } from './row.js'
import { openCursor, removal } from './script.js'

export type Result<T> =
  { readonly count: number; readonly seen: T | undefined } | { readonly failure: Failure }

const STOP = 'kysely-rls stops its own statement here'

/**
 * Runs statements and undoes each. There are many, so they share a savepoint and a cursor, which saves half of
 * the round trips. It is for use inside one `undoing` block, whose end clears both away.
 */
export class StatementRunner {
  readonly #sandbox: Sandbox
  #saved = false
  #cursorAt: string | undefined

  constructor(sandbox: Sandbox) {
    this.#sandbox = sandbox
  }

  /** If the statement touched a row, `look` can see what it did before that is undone. */
  async run<T>(
    caller: Caller,
    { sql, cursor, removes }: AttackStatement,
    look?: () => Promise<T>,
  ): Promise<Result<T>> {
    const sandbox = this.#sandbox
    await this.#prepare(cursor)
    if (removes) {
      const line = removal(removes)
      await sandbox.become(line.caller)
      await sandbox.keeping(() => sandbox.execute(line.sql))
    }
    await sandbox.become(caller)
    let result: Result<T>
    try {
      const { rows, numAffectedRows } = await sandbox.execute(sql)
      const count = Math.max(rows.length, Number(numAffectedRows ?? 0))
      result = { count, seen: count > 0 ? await look?.() : undefined }
    } catch (error) {
      const code = sqlState(error)
      if (code === undefined) throw error
      result = { failure: readFailure({ code, message: (error as Error).message, error }) }
    }
    await sandbox.execute('rollback to savepoint rls_verify')
    return result
  }

  /**
   * Whether the policies let a statement reach a row. A write is made to fail in its RETURNING, which is after
   * the policies, but before AFTER triggers fire and before a delete cascades through a tenant's data.
   */
  async reaches(caller: Caller, statement: AttackStatement): Promise<boolean | Failure> {
    const stop = statement.sql.startsWith('select') ? '' : ` returning ('${STOP} ' || random())::int`
    const result = await this.run(caller, { ...statement, sql: statement.sql + stop })
    if ('count' in result) return result.count > 0
    const { failure } = result
    if (failure.message.includes(STOP) || passedPolicies(failure)) return true
    return failure.by === 'policy' ? false : failure
  }

  // A cursor keeps its place through a rollback to any later savepoint.
  async #prepare(cursor: AttackStatement['cursor']): Promise<void> {
    if (cursor && placeId(cursor.row) !== this.#cursorAt) {
      if (this.#cursorAt) await this.#sandbox.execute(`close ${CURSOR}`)
      await this.#sandbox.become(cursor.owner.source.caller)
      for (const { sql } of openCursor(cursor)) await this.#sandbox.execute(sql)
      this.#cursorAt = placeId(cursor.row)
      this.#saved = false
    }
    if (!this.#saved) await this.#sandbox.execute('savepoint rls_verify')
    this.#saved = true
  }
}
