import { invalidArgument } from '../../base/invalid-argument.js'
import { RlsError } from '../../base/rls-error.js'
import { displayName, displayRelation, quoteIdentifier, quoteRelation } from '../../base/sql-text.js'
import type { Column } from '../../catalog/catalog.js'
import { bypassCaller, type Caller, LOGIN } from '../../sandbox/caller.js'
import { fullReader, fullReaderAdvice, unforcedReader } from '../../sandbox/full-reader.js'
import type { Attempt, Sandbox } from '../../sandbox/sandbox.js'
import { unforcedSql } from '../../sandbox/unforced.js'
import { attemptStatement, parseTexts, textsSql } from './evaluate.js'
import type { LiveTable } from './live-table.js'
import { matchSql } from './statement-sql.js'
import type { TableCaller } from './table-caller.js'
import type { Row } from './value-text.js'

/** `source` is all that follows FROM. */
export function readRows(
  sandbox: Sandbox,
  reader: Caller,
  columns: readonly Column[],
  source: string,
): Promise<Attempt<Row[]>> {
  const names = columns.map(({ name }) => name)
  return attemptStatement(sandbox, async () => {
    await sandbox.become(reader)
    const query = `select ${textsSql(names.map(quoteIdentifier))} as "rls texts" from ${source}`
    return (await sandbox.rows<object>(reader.unforced ? unforcedSql(query) : query)).map((row) => {
      const texts = parseTexts(Object.values(row)[0])
      return new Map(names.map((name, at) => [name, texts[at] ?? null]))
    })
  })
}

export interface RowSearch {
  readonly key: Row
  readonly columns: readonly Column[]
  /** Leaves out tables that inherit from this one, as its unique indexes do. */
  readonly only: boolean
  readonly witness: Caller | undefined
}

/** The row with that key. It is `unknown` if no caller that was tried sees it, and none sees every row. */
export async function findRow(
  asking: TableCaller,
  { key, columns, only, witness }: RowSearch,
): Promise<Row | 'absent' | 'unknown'> {
  const { sandbox, caller, table } = asking
  const source = `${only && !table.partitioned ? 'only ' : ''}${quoteRelation(table)} where ${matchSql(key)} limit 2`
  const full = (await fullReader(asking, table)) ?? (await unforcedReader(asking, table))
  const bypass = bypassCaller(sandbox.rls)
  // A bypass role is of no use here, or it would be the full reader. The setting may open some rows.
  const partial = [caller, witness, LOGIN, bypass?.role === caller.role ? bypass : undefined]
  let failure: { message: string; error: unknown } | undefined
  for (const reader of full ? [full, ...partial] : partial) {
    if (reader === undefined) continue
    const read = await readRows(sandbox, reader, columns, source)
    if (!read.ok) {
      // 42883: the key's type has no equality.
      if (read.code === '42883') failure = read
      continue
    }
    if (read.value.length > 1) {
      throw invalidArgument(
        `More than one row of ${displayRelation(table)} has that ${keyNames(key)}: add columns to \`key\` until it singles out one.`,
      )
    }
    if (read.value[0]) return read.value[0]
    if (reader === full) return 'absent'
  }
  if (failure)
    throw invalidArgument(`No row can be found by ${keyNames(key)}: ${failure.message}.`, failure.error)
  return 'unknown'
}

export function keyNames(key: Row): string {
  return [...key.keys()].map(displayName).join(' and ')
}

export function rowUnknown(table: LiveTable, key: Row): RlsError {
  return new RlsError(
    'RLS_PRIVILEGE_MISSING',
    `Cannot tell whether a row of ${displayRelation(table)} with that ${keyNames(key)} is hidden or absent, since the login cannot read every row. ${fullReaderAdvice(table)} Or, if the row exists, pass \`seenBy\` (--seen-by): a context that can see it.`,
  )
}
