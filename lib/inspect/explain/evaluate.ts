import { columnsUsed, usesWholeRow } from '../../analysis/expression/columns-used.js'
import { mentionsOf } from '../../analysis/expression/mentions.js'
import { RlsError } from '../../base/rls-error.js'
import { displayName, displayRelation, quoteIdentifier, quoteRelation } from '../../base/sql-text.js'
import type { Column } from '../../catalog/catalog.js'
import { LOGIN } from '../../sandbox/caller.js'
import type { Attempt, Sandbox } from '../../sandbox/sandbox.js'
import type { LiveTable } from './live-table.js'
import type { TableCaller } from './table-caller.js'
import type { Row } from './value-text.js'

export type Texts = (string | null)[]

/** SQL for a JSON array of each value's text. A cast to text need not give what the type reads back. */
export function textsSql(expressions: readonly string[]): string {
  const texts = expressions.map((sql) => `pg_catalog.to_json(row(${sql})::text)`)
  return `pg_catalog.to_json(array[${texts.join(', ')}]::json[])::text`
}

/** Reads what `textsSql` gives: each value is a record of one field, in which NULL is `()`. */
export function parseTexts(json: string): Texts {
  return (JSON.parse(json) as string[]).map((record) => {
    if (record === '()') return null
    return record[1] === '"' ? record.slice(2, -2).replace(/(["\\])\1/g, '$1') : record.slice(1, -1)
  })
}

/** `attempt`, except that trouble which says nothing of the statement, such as a lock or a timeout, is thrown. */
export async function attemptStatement<T>(sandbox: Sandbox, fn: () => Promise<T>): Promise<Attempt<T>> {
  const attempt = await sandbox.attempt(fn)
  if (!attempt.ok && /^(25|40|53|55P|57|58)/.test(attempt.code)) throw attempt.error
  return attempt
}

/** A stand-in for the table, under its name, made of the rows in `$1`. */
function evaluationSql(
  table: LiveTable,
  columns: readonly Column[],
  expressions: readonly string[],
  wholeRow: boolean,
): string {
  const typed = columns.map(({ fullType, collation }, at) => {
    return `(source.texts ->> ${at})::${fullType}${collation ? ` collate ${collation}` : ''}`
  })
  // Without `offset 0` the planner would fold the values into branches that the real row never reaches.
  const standIn = wholeRow
    ? `pg_catalog.unnest(array[row(${typed.join(', ')})::${quoteRelation(table)}])`
    : `(select ${columns.map(({ name }, at) => `${typed[at]} as ${quoteIdentifier(name)}`).join(', ')} offset 0)`
  return `select (select ${textsSql(expressions)} from ${standIn} as ${quoteIdentifier(table.name)}) as texts
    from pg_catalog.json_array_elements($1::text::json) with ordinality as source(texts, at) order by source.at`
}

/**
 * A stored policy needs no USAGE on the schemas that it names, but its text does. The body of an SQL
 * function is likewise resolved by its creator and run by its caller.
 */
async function throughFunction(
  { sandbox, caller, table, identity }: TableCaller,
  query: string,
): Promise<string> {
  await sandbox.become(LOGIN)
  try {
    await sandbox.execute(
      `create function pg_temp.rls_evaluate(text) returns setof text language sql begin atomic ${query}; end`,
    )
    await sandbox.execute('grant execute on function pg_temp.rls_evaluate(text) to public')
  } catch (cause) {
    throw new RlsError(
      'RLS_PRIVILEGE_MISSING',
      `An expression of ${displayRelation(table)} names a schema that ${displayName(identity.name)} has no USAGE on. To evaluate it, the login needs USAGE on that schema and TEMPORARY on a database that is not read-only: ${(cause as Error).message}.`,
      { cause },
    )
  }
  await sandbox.become(caller)
  return 'select texts from pg_temp.rls_evaluate($1::text) as texts'
}

/** Has the server evaluate each expression on each row, as the caller. It never reads the table itself. */
export async function evaluate(
  asking: TableCaller,
  rows: readonly Row[],
  expressions: readonly string[],
): Promise<Attempt<Texts[]>> {
  const { sandbox, graph, parser, table, identity } = asking
  const mentions = mentionsOf(parser, expressions)
  const columns = columnsUsed(table, mentions)
  const query = evaluationSql(table, columns, expressions, usesWholeRow(table, mentions))
  const source = JSON.stringify(rows.map((row) => columns.map(({ name }) => row.get(name) ?? null)))
  const run = async (sql: string): Promise<Texts[]> =>
    (await sandbox.rows<{ texts: string }>(sql, [source])).map(({ texts }) => parseTexts(texts))

  const direct = await attemptStatement(sandbox, () => run(query))
  if (direct.ok) return direct
  if (direct.code === '42703' && /\b(tableoid|ctid|xmin|xmax|cmin|cmax)\b/.test(direct.message)) {
    throw new RlsError(
      'RLS_UNSUPPORTED',
      `An expression of ${displayRelation(table)} reads a system column, which only a stored row has, so it cannot be evaluated apart from a statement.`,
      { cause: direct.error },
    )
  }
  const named = (schema: string): boolean =>
    query.includes(`${schema}.`) || query.includes(`${quoteIdentifier(schema)}.`)
  if (direct.code !== '42501' || !graph.closedSchemas(identity).some(named)) return direct
  return await attemptStatement(sandbox, async () => run(await throughFunction(asking, query)))
}
