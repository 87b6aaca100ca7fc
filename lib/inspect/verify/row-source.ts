import { quoteIdentifier, quoteLiteral, quoteRelation } from '../../base/sql-text.js'
import type { Caller } from '../../sandbox/caller.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import { selectTexts } from '../../sandbox/text-rows.js'
import { type AppRelation, rowKey } from './app-relation.js'
import { oneOfEachKind, placeId, type Row } from './row.js'
import { storesOf, type TableRun } from './verify-run.js'

/** How many rows of one owner are sampled, and how many of those are read in full and written to. */
const SAMPLED_ROWS = 200
const TRIED_ROWS = 5

/** Reads about `samplePages` pages, wherever they lie, so that the cost does not grow with the table. */
export function sampleClause(stores: readonly AppRelation[], samplePages: number): string {
  const pages = stores.reduce((sum, store) => sum + store.pages, 0)
  if (pages <= samplePages) return ''
  return ` tablesample system (${Number(((100 * samplePages) / pages).toPrecision(3))}) repeatable (0)`
}

/** Reads a table's rows as one caller. */
export class RowSource {
  readonly caller: Caller
  readonly table: AppRelation
  readonly #sandbox: Sandbox
  readonly #sample: string
  readonly #within: string

  /** With `within`, only the rows that those partitions or children hold are read. */
  constructor(run: TableRun, caller: Caller, table: AppRelation, within?: readonly AppRelation[]) {
    this.#sandbox = run.sandbox
    this.caller = caller
    this.table = table
    this.#sample = sampleClause(storesOf(run, table), run.samplePages)
    this.#within = within ? `tableoid in (${within.map(({ id }) => id).join(', ')}) and ` : ''
  }

  /** Up to two values of a column, the commonest first. */
  async twoValues(column: string): Promise<string[]> {
    const name = quoteIdentifier(column)
    // An empty setting reads as unset, so no context can stand for an empty value.
    const where = `${this.#within}${name}::text <> ''`
    const read = async (rest: string): Promise<string[]> =>
      (await this.#select([`${name}::text`], rest)).map(([value]) => value as string)
    const values = await read(
      `${this.#sample} where ${where} group by ${name} order by count(*) desc, 1 limit 2`,
    )
    if (!this.#sample) return values
    if (values.length === 0) values.push(...(await read(` where ${where} limit 1`)))
    // Unlike <>, these two can use an index.
    for (const operator of ['<', '>']) {
      if (values.length !== 1) break
      values.push(
        ...(await read(` where ${where} and ${name} ${operator} ${quoteLiteral(`${values[0]}`)} limit 1`)),
      )
    }
    return values
  }

  /** Rows that meet a condition, with their keys alone. */
  async sample(condition = 'true'): Promise<Row[]> {
    const key = rowKey(this.table) ?? []
    const where = ` where ${this.#within}${condition} limit`
    const rows = await this.#rows(key, `${this.#sample}${where} ${SAMPLED_ROWS}`)
    return rows.length === 0 && this.#sample ? await this.#rows(key, `${where} ${TRIED_ROWS}`) : rows
  }

  /** Those of `rows` that the caller sees, in the same order, with the values of `columns`. */
  async find(rows: readonly Row[], columns: readonly string[] = []): Promise<Row[]> {
    if (rows.length === 0) return []
    const places = rows.map(({ ctid }) => quoteLiteral(ctid))
    const found = await this.#rows(columns, ` where ctid in (${places.join(', ')})`)
    const byPlace = new Map(found.map((row) => [placeId(row), row]))
    return rows.flatMap((row) => byPlace.get(placeId(row)) ?? [])
  }

  /** A few of `rows` in full: the first, others from across the list, and one of each kind. */
  async load(rows: readonly Row[]): Promise<Row[]> {
    const { columns } = this.table
    const step = Math.ceil(rows.length / TRIED_ROWS)
    const read = columns.filter(({ inPolicy }) => inPolicy).map(({ name }) => name)
    const kinds = step > 1 && read.length > 1 ? oneOfEachKind(this.table, await this.find(rows, read)) : []
    const places = new Set(kinds.map(placeId))
    return await this.find(
      rows.filter((row, at) => at % step === 0 || places.has(placeId(row))),
      columns.map(({ name }) => name),
    )
  }

  /** The row that a condition names, in full, if there is one. */
  async one(condition: string): Promise<Row[]> {
    const columns = this.table.columns.map(({ name }) => name)
    return (await this.#rows(columns, ` where ${condition} limit 1`)).map((row) => ({ ...row, condition }))
  }

  async count(condition: string): Promise<number> {
    const [row] = await this.#select(['count(*)::text'], ` where ${condition}`)
    return Number(row?.[0])
  }

  async #rows(columns: readonly string[], rest: string): Promise<Row[]> {
    const list = ['tableoid', 'ctid', ...columns.map(quoteIdentifier)].map((name) => `${name}::text`)
    return (await this.#select(list, rest)).map(([tableoid, ctid, ...values]) => ({
      tableoid: tableoid as string,
      ctid: ctid as string,
      values: new Map(columns.map((name, at) => [name, values[at] ?? null])),
    }))
  }

  #select(list: readonly string[], rest: string): Promise<(string | null)[][]> {
    return selectTexts(this.#sandbox, this.caller, list, `${quoteRelation(this.table)}${rest}`)
  }
}
