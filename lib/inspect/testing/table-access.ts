import { isFiltered } from '../../analysis/access/privileges.js'
import { columnsUsed, policyMentions } from '../../analysis/expression/columns-used.js'
import { mentionsOf } from '../../analysis/expression/mentions.js'
import { primaryKey } from '../../analysis/keys.js'
import { quoteIdentifier, quoteRelation } from '../../base/sql-text.js'
import { COMMANDS, type Command } from '../../policy/security-state.js'
import { fullReader } from '../../sandbox/full-reader.js'
import type { Inspection } from '../../sandbox/inspection.js'
import { evaluate } from '../explain/evaluate.js'
import type { LiveTable } from '../explain/live-table.js'
import { missingTableGrants } from '../explain/missing-grants.js'
import { planningError } from '../explain/plan-statement.js'
import { readRows } from '../explain/read-rows.js'
import {
  checkSql,
  clausesOf,
  hasPermissive,
  type RequiredCheck,
  requiredChecks,
} from '../explain/required-checks.js'
import type { ResolvedStatement } from '../explain/statement.js'
import type { TableCaller } from '../explain/table-caller.js'
import type { Row } from '../explain/value-text.js'

/** How many of a table's rows a command reaches, or why they were not counted. */
export type Access =
  | 'all'
  | 'some'
  | 'none'
  /** The table has more rows than were judged. */
  | 'all sampled'
  | 'none sampled'
  | 'no grant'
  /** No permissive policy is for this role and command. */
  | 'no policy'
  /** It is granted, and no policy binds the role. */
  | 'unprotected'
  | 'empty'
  /** The login cannot read every row, or a policy reads a system column. */
  | 'unknown'
  /** A policy fails, and the statement with it. */
  | 'error'

export interface Sample {
  /** Without those that no policy could tell from another. */
  readonly rows: readonly Row[]
  readonly complete: boolean
}

/** The first rows by primary key, so that a snapshot does not depend on where rows are stored. */
export async function sampleRows(
  inspection: Inspection,
  table: LiveTable,
  maxRows: number,
): Promise<Sample | undefined> {
  const reader = table.policies.length > 0 ? await fullReader(inspection, table) : undefined
  if (!reader) return undefined
  const columns = columnsUsed(table, policyMentions(inspection.parser, table.policies))
  const order = primaryKey(table)?.map(quoteIdentifier).join(', ')
  const source = `${quoteRelation(table)}${order ? ` order by ${order}` : ''} limit ${maxRows + 1}`
  const read = await readRows(inspection.sandbox, reader, columns, source)
  if (!read.ok) return undefined
  const distinct = new Map(
    read.value.slice(0, maxRows).map((row) => [JSON.stringify([...row.values()]), row]),
  )
  return { rows: [...distinct.values()], complete: read.value.length <= maxRows || columns.length === 0 }
}

/** The form of a command that asks for least, and so reaches most: it reads no column. */
function widest(command: Command): ResolvedStatement {
  return {
    command,
    key: new Map(),
    blind: true,
    values: new Map(),
    output: [],
    lock: false,
    conflict: undefined,
  }
}

async function countRows(
  asking: TableCaller,
  sample: Sample | undefined,
  condition: string,
): Promise<Access> {
  if (!sample) return 'unknown'
  if (sample.rows.length === 0) return 'empty'
  const result = await evaluate(asking, sample.rows, [condition]).catch((error) =>
    error?.code === 'RLS_UNSUPPORTED' || error?.code === 'RLS_PRIVILEGE_MISSING'
      ? undefined
      : Promise.reject(error),
  )
  if (!result) return 'unknown'
  if (!result.ok) return 'error'
  const passing = result.value.filter(([verdict]) => verdict === 't').length
  if (passing > 0 && passing < sample.rows.length) return 'some'
  return `${passing > 0 ? 'all' : 'none'}${sample.complete ? '' : ' sampled'}`
}

export async function tableAccess(
  asking: TableCaller,
  sample: Sample | undefined,
): Promise<Record<Command, Access>> {
  // Commands often share their policies.
  const counted = new Map<string, Access>()
  const access = async (statement: ResolvedStatement): Promise<Access> => {
    if (missingTableGrants(asking, statement).length > 0) return 'no grant'
    if (!isFiltered(asking.identity, asking.table)) return 'unprotected'
    // For an update this is the check on the existing row. What the row may become is another matter.
    const check = requiredChecks(statement)[0] as RequiredCheck
    if (!hasPermissive(clausesOf(asking, check))) return 'no policy'

    const condition = checkSql(asking, check)
    // Policies that read tables may recurse, which only a statement on the table itself shows.
    const readsTables = mentionsOf(asking.parser, [condition]).relations.length > 0
    if (readsTables && (await planningError(asking, statement))) return 'error'
    const count = counted.get(condition) ?? (await countRows(asking, sample, condition))
    counted.set(condition, count)
    return count
  }

  const cells = {} as Record<Command, Access>
  for (const command of COMMANDS) cells[command] = await access(widest(command))
  return cells
}
