import { quoteLiteral } from '../../base/sql-text.js'
import type { Values } from '../../sandbox/text-rows.js'
import type { AppRelation } from './app-relation.js'

/** A row, by its place on disk, which does not change within one snapshot. */
export interface Row {
  readonly tableoid: string
  readonly ctid: string
  readonly values: Values
  /** For a made row, a condition that also finds it when a script has made it again. */
  readonly condition?: string
}

export function placeSql({ tableoid, ctid }: Row): string {
  return `tableoid = ${tableoid} and ctid = ${quoteLiteral(ctid)}`
}

export function rowSql(row: Row): string {
  return row.condition ?? placeSql(row)
}

export function placeId({ tableoid, ctid }: Row): string {
  return `${tableoid}${ctid}`
}

const MAX_KINDS = 6
// Nearly every row has its own value of these, so only NULL sets one apart.
const MANY_VALUED = /^(int[48]|uuid|numeric|float[48]|date|time.*|jsonb?|bytea)$/

/** One row of each kind that the table's policies may treat differently, such as a draft and a deleted one. */
export function oneOfEachKind({ columns }: AppRelation, rows: readonly Row[]): Row[] {
  const read = columns.filter(({ inPolicy }) => inPolicy)
  const seen = new Set<string>()
  const kinds = rows.filter(({ values }) => {
    const { size } = seen
    for (const { name, baseType } of read) {
      const value = values.get(name) ?? null
      seen.add(JSON.stringify([name, MANY_VALUED.test(baseType) ? value === null : value]))
    }
    return seen.size > size
  })
  return kinds.slice(0, MAX_KINDS)
}
