import { printable } from '../../../base/portable-sql.js'
import { RlsError, type RlsErrorCode } from '../../../base/rls-error.js'
import { displayName, displayRelation, quoteRelation } from '../../../base/sql-text.js'
import { sqlTokens } from '../../../base/sql-tokens.js'
import { relationNamed } from '../../files/named-relations.js'
import type { Facts, FoundRelation } from '../undo/read-facts.js'

interface ServerError {
  readonly code?: string
  readonly message?: string
  /** The query inside a PL/pgSQL function, such as a membership's, that failed. */
  readonly internalQuery?: string
  /** The function of the server that raised it. Unlike the message, it is the same in every language. */
  readonly routine?: string
}

const NEW_ENUM_VALUE =
  "PostgreSQL cannot use an enum value in the transaction that adds it, and pending migrations share one. Run `kysely-rls migrate up` until the migration that adds the value has run, then `kysely-rls migrate`. To spare new databases those steps, compare the column as text, such as sql`status::text = 'archived'`, and generate this migration again."

const GENERATE_AGAIN = 'delete this file, restore the lock from before it, and generate again.'

const MISSING_COLUMN = `If a table migration dropped or renamed it, as on another branch, or if the registry misspells it, change the registry. Then ${GENERATE_AGAIN} If a later table migration adds it, rename that one to sort first.`

/** The server gives no position inside a policy, so the column is known by the types in its message. */
function columnsCompared(statement: string, message: string, table: FoundRelation | undefined): string[] {
  const names = new Set([...sqlTokens(statement)].map(({ text }) => text))
  const named = table?.columns.filter(({ name }) => names.has(name)) ?? []
  const left = named.filter(({ type }) => message.includes(`: ${type} `))
  return (left.length > 0 ? left : named.filter(({ type }) => message.endsWith(` ${type}`))).map(
    (c) => c.name,
  )
}

function mismatchAdvice(columns: readonly string[]): string {
  const what = columns.length === 0 ? 'a value' : `the column ${columns.map(displayName).join(' or ')}`
  return `It compares ${what} with a value of another type. Give the context field the column's type in withContext, such as 'uuid'. For an enum or another type that no field has, write the policy yourself and cast the field: eb('${columns[0] ?? 'column'}', '=', eb.cast(ctx.field, sql\`the_type\`)). Then ${GENERATE_AGAIN}`
}

/** Names the table and the way out, where the server's message has neither. Any other error is returned as it is. */
export function explainStatement(
  { name: migration, direction }: { readonly name: string; readonly direction: 'up' | 'down' },
  statement: string,
  error: unknown,
  found: Facts,
): unknown {
  const { code, message = '', routine, internalQuery } = (error ?? {}) as ServerError
  const sql = (routine === 'op_error' && internalQuery) || statement
  const relation = relationNamed(sql)
  if (!relation) return error
  const failed = (as: RlsErrorCode, text: string): RlsError =>
    new RlsError(as, printable(`Migration ${migration} failed on ${displayRelation(relation)}: ${text}`), {
      cause: error,
    })

  if (code === '55P04') return failed('RLS_MIGRATION_FAILED', `${message}. ${NEW_ENUM_VALUE}`)
  if (code === '42703' && direction === 'up') {
    // Callers of a provider know this failure by the server's code, so it stays the driver's object.
    const where = printable(displayRelation(relation))
    return Object.assign(error as Error, {
      message: `${message}, in a statement on ${where}. ${MISSING_COLUMN}`,
    })
  }
  if (code === '42883' && routine === 'op_error') {
    const columns = columnsCompared(sql, message, found.relations.get(quoteRelation(relation)))
    return failed('RLS_MIGRATION_FAILED', `${message}. ${mismatchAdvice(columns)}`)
  }
  if (code === '22023' && message.includes('security_invoker')) {
    return failed(
      'RLS_UNSUPPORTED',
      'a view cannot obey policies before PostgreSQL 15. Upgrade, or drop rls.view() and query its tables.',
    )
  }
  return error
}
