import { isFiltered } from '../../analysis/access/privileges.js'
import { columnsUsed, withInputs } from '../../analysis/expression/columns-used.js'
import { mentionsOf } from '../../analysis/expression/mentions.js'
import { isColumnKey, keyColumns } from '../../analysis/keys.js'
import { invalidArgument } from '../../base/invalid-argument.js'
import { displayRelation } from '../../base/sql-text.js'
import type { Column } from '../../catalog/catalog.js'
import type { Caller } from '../../sandbox/caller.js'
import type { PolicyCheck, ServerError } from './explanation.js'
import { closedCheck, judgeCheck } from './judge-check.js'
import type { LiveTable } from './live-table.js'
import { findRow, keyNames, rowUnknown } from './read-rows.js'
import { clausesOf, hasPermissive, type RequiredCheck, requiredChecks } from './required-checks.js'
import { type Conflict, conflictUpdates, type ResolvedStatement } from './statement.js'
import type { TableCaller } from './table-caller.js'
import type { Row } from './value-text.js'
import { insertedRow, updatedRow } from './written-row.js'

export interface CheckResults {
  readonly checks: PolicyCheck[]
  readonly notes: string[]
  /** From a default or a generated column. */
  error?: ServerError
}

export interface CheckOptions {
  readonly witness: Caller | undefined
  /** Whether the statement is already known to fail, whatever the row. */
  readonly doomed: boolean
}

/** What ON CONFLICT looks for, or undefined if a NULL means that nothing can conflict. */
function conflictKey(table: LiveTable, { target }: Conflict, row: Row): Row | undefined {
  const key = new Map(target.map((name) => [name, row.get(name) ?? null]))
  const nullsEqual = table.indexes
    .filter(isColumnKey)
    .some(
      (index) =>
        index.nullsEqual &&
        index.columns.length === key.size &&
        keyColumns(index).every((name) => key.has(name)),
    )
  return nullsEqual || ![...key.values()].includes(null) ? key : undefined
}

/** Works out each row that the statement involves, and has it judged. */
export async function runChecks(
  asking: TableCaller,
  statement: ResolvedStatement,
  { witness, doomed }: CheckOptions,
): Promise<CheckResults> {
  const { parser, table, identity } = asking
  const { command, conflict } = statement
  const required = isFiltered(identity, table) ? requiredChecks(statement) : []
  const results: CheckResults = { checks: [], notes: [] }
  const on = (row: RequiredCheck['row']): RequiredCheck[] => required.filter((check) => check.row === row)
  const judge = async (which: RequiredCheck['row'], row: Row): Promise<void> => {
    for (const check of on(which)) results.checks.push(await judgeCheck(asking, check, row))
  }
  const failed = ({ code, message }: ServerError): CheckResults => ({ ...results, error: { code, message } })
  const clauses = required.flatMap((check) => clausesOf(asking, check).map(({ sql }) => sql))
  const used = columnsUsed(table, mentionsOf(parser, clauses))
  const columns = on('updated').length + on('new').length > 0 ? withInputs(parser, table, used) : used

  let key: Row | undefined = statement.key
  let changes = statement.values
  if (command === 'insert') {
    const upsert = conflictUpdates(statement).length > 0 && required.length > 0 ? conflict : undefined
    const target: Column[] = table.columns.filter(({ name }) => upsert?.target.includes(name))
    const inserted = await insertedRow(
      asking,
      withInputs(parser, table, [...columns, ...target]),
      statement.values,
    )
    if (!inserted.ok) return failed(inserted)
    await judge('new', inserted.value)
    if (!upsert) return results
    key = conflictKey(table, upsert, inserted.value)
    changes = new Map([
      ...upsert.values,
      ...upsert.excluded.map((name) => [name, inserted.value.get(name) ?? null] as const),
    ])
  }

  const existing = key
    ? await findRow(asking, { key, columns, witness, only: command === 'insert' })
    : 'absent'
  if (existing === 'absent') {
    if (command === 'insert')
      return { ...results, notes: ['No row conflicts, so the update policies have no say.'] }
    throw invalidArgument(
      `No row of ${displayRelation(table)} has that ${keyNames(statement.key)}, whoever asks: check \`key\`.`,
    )
  }
  if (existing === 'unknown') {
    const closed =
      command === 'insert' ? [] : on('existing').filter((check) => !hasPermissive(clausesOf(asking, check)))
    results.checks.push(...closed.map((check) => closedCheck(asking, check)))
    if (!doomed && results.checks.every((check) => check.passed)) throw rowUnknown(table, key as Row)
    return {
      ...results,
      notes: ['The login cannot tell whether the row exists. The verdict is the same either way.'],
    }
  }

  await judge('existing', existing)
  if (on('updated').length === 0) return results
  const updated = await updatedRow(asking, columns, existing, changes)
  if (!updated.ok) return failed(updated)
  await judge('updated', updated.value)
  return results
}
