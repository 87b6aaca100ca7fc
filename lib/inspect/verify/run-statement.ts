import { quoteIdentifier, quoteLiteral, quoteRelation } from '../../policy/sql-text.js'
import type { Actor } from '../rehearsal/actor.js'
import type { Rehearsal } from '../rehearsal/rehearsal.js'
import { CURSOR, type Statement } from './attack.js'
import { type Failure, passedPolicies, readFailure } from './read-failure.js'
import { placeSql } from './row-source.js'

export type Result<T> =
  { readonly count: number; readonly seen: T | undefined } | { readonly failure: Failure }

const STOP = 'kysely-rls stops its own statement here'

function openCursor({ party, row }: NonNullable<Statement['cursor']>): string[] {
  const query = `select from ${quoteRelation(party.source.table)} where ${placeSql(row)}`
  return [`declare ${CURSOR} cursor for ${query}`, `move next in ${CURSOR}`]
}

/** Runs a statement and undoes it. In between, if it touched a row, `look` can see what it did. */
export async function runStatement<T>(
  rehearsal: Rehearsal,
  actor: Actor,
  { sql, cursor }: Statement,
  look?: () => Promise<T>,
): Promise<Result<T>> {
  const attempt = await rehearsal.attempt(async () => {
    if (cursor) {
      await rehearsal.become(cursor.party.source.actor)
      for (const text of openCursor(cursor)) await rehearsal.execute(text)
    }
    await rehearsal.become(actor)
    const { rows, numAffectedRows } = await rehearsal.execute(sql)
    const count = Math.max(rows.length, Number(numAffectedRows ?? 0))
    return { count, seen: count > 0 ? await look?.() : undefined }
  })
  return attempt.ok ? attempt.value : { failure: readFailure(attempt) }
}

/**
 * Whether the policies let a statement reach a row. A write is made to fail in its RETURNING, which is after
 * the policies, but before AFTER triggers fire and before a delete cascades through a tenant's data.
 */
export async function reaches(
  rehearsal: Rehearsal,
  actor: Actor,
  statement: Statement,
): Promise<boolean | Failure> {
  const stop = statement.sql.startsWith('select') ? '' : ` returning ('${STOP} ' || random())::int`
  const result = await runStatement(rehearsal, actor, { ...statement, sql: statement.sql + stop })
  if ('count' in result) return result.count > 0
  const { failure } = result
  if (failure.message.includes(STOP) || passedPolicies(failure)) return true
  return failure.by === 'policy' ? false : failure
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

/** What `runStatement` did, to paste into psql. */
export function scriptOf(actor: Actor, { sql, cursor }: Statement): string {
  const reader = cursor?.party.source.actor
  const opening = cursor && reader ? [...becomeSql(reader), ...openCursor(cursor)] : []
  return ['begin', ...opening, ...becomeSql(actor, reader), sql, 'rollback']
    .map((line) => `${line};`)
    .join('\n')
}
