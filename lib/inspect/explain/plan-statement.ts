import { invalidArgument } from '../../base/invalid-argument.js'
import { displayName, displayRelation, quoteIdentifier } from '../../base/sql-text.js'
import { attemptStatement, evaluate } from './evaluate.js'
import type { ServerError } from './explanation.js'
import type { ResolvedStatement } from './statement.js'
import { statementSql } from './statement-sql.js'
import type { TableCaller } from './table-caller.js'

/** Throws if a value does not suit its column, which is a mistake in the question and not a refusal. */
export async function checkValues(
  asking: TableCaller,
  { key, values, conflict }: ResolvedStatement,
): Promise<void> {
  for (const row of [key, values, conflict?.values]) {
    if (!row?.size) continue
    if ((await evaluate(asking, [row], [...row.keys()].map(quoteIdentifier))).ok) continue
    for (const name of row.keys()) {
      const result = await evaluate(asking, [row], [quoteIdentifier(name)])
      if (result.ok) continue
      throw invalidArgument(
        `The value for ${displayName(name)} does not suit its type: ${result.message}.`,
        result.error,
      )
    }
  }
}

// A value for a generated column, a conflict target with no unique index, and a value that is too long.
const MALFORMED = ['428C9', '42P10', '22001']

/**
 * The error that stops a statement before it reaches any row, such as policies that read each other
 * without end, or read a table that the role may not. A plain EXPLAIN finds it and runs nothing.
 */
export async function planningError(
  asking: TableCaller,
  statement: ResolvedStatement,
): Promise<ServerError | undefined> {
  const { sandbox, table } = asking
  const plan = await attemptStatement(sandbox, () =>
    sandbox.execute(`explain ${statementSql(asking, statement)}`),
  )
  if (plan.ok) return undefined
  if (MALFORMED.includes(plan.code)) {
    throw invalidArgument(
      `No role could run this ${statement.command} on ${displayRelation(table)}: ${plan.message}.`,
      plan.error,
    )
  }
  return { code: plan.code, message: plan.message }
}
