import { sqlState } from '../../base/sql-state.js'
import { quoteIdentifier, quoteLiteral, quoteRelation } from '../../base/sql-text.js'
import type { Actor } from '../../sandbox/actor.js'
import type { Rehearsal } from '../../sandbox/rehearsal.js'
import { CURSOR, type Statement } from './attack.js'
import { type Failure, passedPolicies, readFailure } from './read-failure.js'
import { placeId, placeSql } from './row-source.js'

export type Result<T> =
  { readonly count: number; readonly seen: T | undefined } | { readonly failure: Failure }

const STOP = 'kysely-rls stops its own statement here'

function openCursor({ party, row }: NonNullable<Statement['cursor']>): string[] {
  const query = `select from ${quoteRelation(party.source.table)} where ${placeSql(row)}`
  return [`declare ${CURSOR} cursor for ${query}`, `move next in ${CURSOR}`]
}

/**
 * Runs statements and undoes each. There are many, so they share a savepoint and a cursor, which saves half of
 * the round trips. It is for use inside one `undoing` block, whose end clears both away.
 */
export class StatementRunner {
  readonly #rehearsal: Rehearsal
  #saved = false
  #cursorAt: string | undefined

  constructor(rehearsal: Rehearsal) {
    this.#rehearsal = rehearsal
  }

  /** If the statement touched a row, `look` can see what it did before that is undone. */
  async run<T>(actor: Actor, { sql, cursor }: Statement, look?: () => Promise<T>): Promise<Result<T>> {
    const rehearsal = this.#rehearsal
    await this.#prepare(cursor)
    await rehearsal.become(actor)
    let result: Result<T>
    try {
      const { rows, numAffectedRows } = await rehearsal.execute(sql)
      const count = Math.max(rows.length, Number(numAffectedRows ?? 0))
      result = { count, seen: count > 0 ? await look?.() : undefined }
    } catch (error) {
      const code = sqlState(error)
      if (code === undefined) throw error
      result = { failure: readFailure({ code, message: (error as Error).message, error }) }
    }
    await rehearsal.execute('rollback to savepoint rls_verify')
    return result
  }

  /**
   * Whether the policies let a statement reach a row. A write is made to fail in its RETURNING, which is after
   * the policies, but before AFTER triggers fire and before a delete cascades through a tenant's data.
   */
  async reaches(actor: Actor, statement: Statement): Promise<boolean | Failure> {
    const stop = statement.sql.startsWith('select') ? '' : ` returning ('${STOP} ' || random())::int`
    const result = await this.run(actor, { ...statement, sql: statement.sql + stop })
    if ('count' in result) return result.count > 0
    const { failure } = result
    if (failure.message.includes(STOP) || passedPolicies(failure)) return true
    return failure.by === 'policy' ? false : failure
  }

  // A cursor keeps its place through a rollback to any later savepoint.
  async #prepare(cursor: Statement['cursor']): Promise<void> {
    if (cursor && placeId(cursor.row) !== this.#cursorAt) {
      if (this.#cursorAt) await this.#rehearsal.execute(`close ${CURSOR}`)
      await this.#rehearsal.become(cursor.party.source.actor)
      for (const text of openCursor(cursor)) await this.#rehearsal.execute(text)
      this.#cursorAt = placeId(cursor.row)
      this.#saved = false
    }
    if (!this.#saved) await this.#rehearsal.execute('savepoint rls_verify')
    this.#saved = true
  }
}

function becomeSql({ role, settings }: Actor, before?: Actor): string[] {
  const names = Object.keys({ ...before?.settings, ...settings })
  const calls = names
    .filter((name) => settings[name] || before?.settings[name])
    .map((name) => `set_config(${quoteLiteral(name)}, ${quoteLiteral(settings[name] ?? '')}, true)`)
  return [
    ...(role === before?.role
      ? []
      : [`set local role ${role === undefined ? 'none' : quoteIdentifier(role)}`]),
    ...(calls.length > 0 ? [`select ${calls.join(', ')}`] : []),
  ]
}

/** What the runner does for a statement, to paste into psql. */
export function scriptOf(actor: Actor, { sql, cursor }: Statement): string {
  const reader = cursor?.party.source.actor
  const opening = cursor && reader ? [...becomeSql(reader), ...openCursor(cursor)] : []
  return ['begin', ...opening, ...becomeSql(actor, reader), sql, 'rollback']
    .map((line) => `${line};`)
    .join('\n')
}
