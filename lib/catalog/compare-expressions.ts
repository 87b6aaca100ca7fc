import type { Kysely } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { displayRelation, quoteRelation } from '../base/sql-text.js'
import type { RelationName } from '../policy/security-state.js'
import { printedColumns } from './printed-columns.js'
import { reprintQueries } from './reprint-queries.js'

/** Two texts that may be one expression on a row of `table`. */
export interface ExpressionPair {
  readonly table: RelationName
  /** A condition is coerced to boolean, as a policy's clause is. */
  readonly use: 'condition' | 'value'
  readonly left: string
  readonly right: string
}

/** `problem` is the server's, where it refuses one of the two. */
export interface Verdict {
  readonly equal: boolean
  readonly problem?: string
}

/** Pairs of one table, as the columns of one query. Equal texts share a column. */
interface Probe {
  readonly pairs: readonly ExpressionPair[]
  readonly columns: readonly (readonly [left: number, right: number])[]
  readonly query: string
  readonly pass: number
}

// A view takes 1,600 columns.
const PAIRS_PER_PROBE = 200
const PROBES_PER_TRANSACTION = 50
// Each pass may flatten or relabel one more level. Real expressions settle in two.
const MAX_PASSES = 8

function createProbe(pairs: readonly ExpressionPair[]): Probe {
  const selected = new Map<string, number>()
  const column = (use: ExpressionPair['use'], text: string): number => {
    const expression = `(${text}\n) is ${use === 'condition' ? 'true' : 'null'}`
    if (!selected.has(expression)) selected.set(expression, selected.size)
    return selected.get(expression) as number
  }
  const columns = pairs.map(({ use, left, right }) => [column(use, left), column(use, right)] as const)
  const list = [...selected].map(([expression, index]) => `${expression} as c${index}`)
  const { table } = pairs[0] as ExpressionPair
  return { pairs, columns, query: `select ${list.join(', ')} from only ${quoteRelation(table)}`, pass: 1 }
}

function createProbes(pairs: readonly ExpressionPair[]): Probe[] {
  const groups: ExpressionPair[][] = []
  const open = new Map<string, ExpressionPair[]>()
  for (const pair of pairs) {
    let group = open.get(quoteRelation(pair.table))
    if (!group || group.length === PAIRS_PER_PROBE) {
      group = []
      groups.push(group)
      open.set(quoteRelation(pair.table), group)
    }
    group.push(pair)
  }
  return groups.map(createProbe)
}

/**
 * Lets the server say which pairs are equal. Its printed form is not stable after one pass, so a query goes
 * back to it until every pair in it matches or the text stops changing.
 */
export async function compareExpressions<DB>(
  db: Kysely<DB>,
  pairs: readonly ExpressionPair[],
  onSettled?: (done: number) => void,
): Promise<Map<ExpressionPair, Verdict>> {
  const verdicts = new Map<ExpressionPair, Verdict>()
  for (const pair of pairs) if (pair.left === pair.right) verdicts.set(pair, { equal: true })
  const waiting = createProbes(pairs.filter((pair) => !verdicts.has(pair)))

  while (waiting.length > 0) {
    const probes = waiting.splice(0, PROBES_PER_TRANSACTION)
    const results = await reprintQueries(
      db,
      probes.map(({ query }) => query),
    )
    for (const [index, result] of results.entries()) {
      const probe = probes[index] as Probe
      const first = probe.pairs[0] as ExpressionPair
      if ('text' in result) {
        const keys = printedColumns(result.text)
        const settled = result.text === probe.query || probe.pass === MAX_PASSES
        for (const [at, [left, right]] of probe.columns.entries()) {
          const pair = probe.pairs[at] as ExpressionPair
          const equal = keys[left] !== undefined && keys[left] === keys[right]
          if ((equal || settled) && !verdicts.has(pair)) verdicts.set(pair, { equal })
        }
        if (probe.pairs.some((pair) => !verdicts.has(pair)))
          waiting.push({ ...probe, query: result.text, pass: probe.pass + 1 })
      } else if (result.code === '42501') {
        throw new RlsError(
          'RLS_PRIVILEGE_MISSING',
          `Cannot compare the policies of ${displayRelation(first.table)}: ${result.problem}. Grant this login USAGE on that schema.`,
        )
      } else if (probe.pairs.length === 1) verdicts.set(first, { equal: false, problem: result.problem })
      // One bad expression fails the whole query, so ask about each pair alone.
      else waiting.push(...probe.pairs.filter((p) => !verdicts.has(p)).map((pair) => createProbe([pair])))
    }
    onSettled?.(verdicts.size)
  }
  return verdicts
}
