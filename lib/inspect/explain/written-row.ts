import { invalidArgument } from '../../base/invalid-argument.js'
import { displayName, displayRelation, quoteRelation } from '../../base/sql-text.js'
import type { Column, Sequence } from '../../catalog/catalog.js'
import { LOGIN } from '../../sandbox/caller.js'
import type { Attempt } from '../../sandbox/sandbox.js'
import { attemptStatement, evaluate } from './evaluate.js'
import type { LiveTable } from './live-table.js'
import type { TableCaller } from './table-caller.js'
import type { Row } from './value-text.js'

/** Reads ahead without nextval(), whose step no rollback undoes. */
async function nextValue(
  { sandbox, table }: TableCaller,
  column: Column,
  sequence: Sequence,
): Promise<string> {
  const peek = await attemptStatement(sandbox, async () => {
    await sandbox.become(LOGIN)
    return await sandbox.rows<{ next: string }>(
      `select (s.last_value::numeric + case when s.is_called then $1::text::numeric else 0 end)::text as next
       from ${quoteRelation(sequence)} s`,
      [sequence.increment],
    )
  })
  if (peek.ok && peek.value[0]) return peek.value[0].next
  throw invalidArgument(
    `The verdict depends on ${displayName(column.name)} of ${displayRelation(table)}, and the login may not read its sequence: pass a value for it, or grant select on ${displayRelation(sequence)}.`,
  )
}

function expressionOf({ generations }: LiveTable, column: Column): string | null {
  return (
    generations.find((found) => found.column === column.name)?.expression ??
    column.default ??
    column.domainDefault
  )
}

/** `row` with these columns computed from their expressions. */
async function computed(asking: TableCaller, row: Row, columns: readonly Column[]): Promise<Attempt<Row>> {
  if (columns.length === 0) return { ok: true, value: row }
  const result = await evaluate(
    asking,
    [row],
    columns.map((column) => `(${expressionOf(asking.table, column) ?? 'null'})::${column.fullType}`),
  )
  if (!result.ok) return result
  const texts = columns.map(({ name }, at) => [name, result.value[0]?.[at] ?? null] as const)
  return { ok: true, value: new Map([...row, ...texts]) }
}

/** The policies see a row after its generated columns are computed. */
export function updatedRow(
  asking: TableCaller,
  columns: readonly Column[],
  row: Row,
  values: Row,
): Promise<Attempt<Row>> {
  return computed(
    asking,
    new Map([...row, ...values]),
    columns.filter((column) => column.generated),
  )
}

/** The `columns` of the row that inserting `values` would make. No other column's default is evaluated. */
export async function insertedRow(
  asking: TableCaller,
  columns: readonly Column[],
  values: Row,
): Promise<Attempt<Row>> {
  const row = new Map(values)
  const defaulted: Column[] = []
  for (const column of columns.filter(({ name, generated }) => !generated && !values.has(name))) {
    const isSerial = /^nextval\('(?:[^']|'')*'::regclass\)$/.test(column.default ?? '')
    const sequence = column.identity || isSerial ? column.sequences[0] : undefined
    if (sequence) row.set(column.name, await nextValue(asking, column, sequence))
    else defaulted.push(column)
  }
  const filled = await computed(asking, row, defaulted)
  return filled.ok ? await updatedRow(asking, columns, filled.value, new Map()) : filled
}
