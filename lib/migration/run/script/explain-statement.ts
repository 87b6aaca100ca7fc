import { printable } from '../../../base/portable-sql.js'
import { RlsError, type RlsErrorCode } from '../../../base/rls-error.js'
import { displayName, displayRelation } from '../../../base/sql-text.js'
import { sqlTokens } from '../../../base/sql-tokens.js'
import { relationNamed } from '../../files/named-relations.js'

interface ServerError {
  readonly code?: string
  readonly message?: string
  readonly position?: string
  /** The function of the server that raised it. Unlike the message, it is the same in every language. */
  readonly routine?: string
}

const NEW_ENUM_VALUE =
  "PostgreSQL cannot use an enum value in the transaction that adds it, and pending migrations share one. Run `kysely-rls migrate up` until the migration that adds the value has run, then `kysely-rls migrate`. To spare new databases those steps, compare the column as text, such as sql`status::text = 'archived'`, and generate this migration again."

/** The last quoted name before the operator that the server points at. Its position counts code points from 1. */
function columnBefore(statement: string, position: string | undefined): string | undefined {
  if (!position) return undefined
  const start = [...statement].slice(0, Number(position) - 1).join('')
  const last = [...sqlTokens(start)].at(-1)
  return last?.kind === 'name' || last?.kind === 'word' ? last.text : undefined
}

function mismatchAdvice(statement: string, position: string | undefined): string {
  const column = columnBefore(statement, position)
  const what = column === undefined ? 'two values' : `the column ${displayName(column)} with a value`
  return `It compares ${what} of another type. Give the context field the column's type in withContext, such as 'uuid'. For an enum or another type that no field has, write the policy yourself and cast the field: eb('${column ?? 'column'}', '=', eb.cast(ctx.field, sql\`the_type\`)). Then delete this file, restore the lock from before it, and generate again.`
}

/** Names the table and the way out, where the server's message has neither. Any other error is returned as it is. */
export function explainStatement(migration: string, statement: string, error: unknown): unknown {
  const { code, message = '', position, routine } = (error ?? {}) as ServerError
  const relation = relationNamed(statement)
  if (!relation) return error
  const failed = (as: RlsErrorCode, text: string): RlsError =>
    new RlsError(as, printable(`Migration ${migration} failed on ${displayRelation(relation)}: ${text}`), {
      cause: error,
    })

  if (code === '55P04') return failed('RLS_MIGRATION_FAILED', `${message}. ${NEW_ENUM_VALUE}`)
  if (code === '42883' && routine === 'op_error')
    return failed('RLS_MIGRATION_FAILED', `${message}. ${mismatchAdvice(statement, position)}`)
  if (code === '22023' && message.includes('security_invoker')) {
    return failed(
      'RLS_UNSUPPORTED',
      'a view cannot obey policies before PostgreSQL 15. Upgrade, or drop rls.view() and query its tables.',
    )
  }
  return error
}
