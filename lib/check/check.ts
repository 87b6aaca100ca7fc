import type { Kysely } from 'kysely'
import { compareExpressions, type ExpressionPair, type Verdict } from '../catalog/compare-expressions.js'
import { readCatalog } from '../catalog/read-catalog.js'
import { type AnyRls, registryOf } from '../policy/registry.js'
import type { Drift } from './drift.js'
import { findDrift } from './find-drift.js'
import type { OnProgress } from './finding.js'
import { CHECKED_PARTS } from './table-comparison.js'

export interface CheckOptions<DB> {
  /** A plain Kysely, or one on `dialect.unscoped()`. */
  readonly db: Kysely<DB>
  readonly rls: AnyRls
  readonly onProgress?: OnProgress | undefined
}

/**
 * Compares a live database with the registry, and gives each difference with both sides and its fix. It
 * changes nothing and blocks no traffic.
 *
 * ```ts
 * const findings = await check({ db, rls })
 * if (findings.length > 0) console.log(repairSql(findings))
 * ```
 */
export async function check<DB>({ db, rls, onProgress }: CheckOptions<DB>): Promise<Drift[]> {
  const registry = registryOf(rls).compiled()
  onProgress?.({ done: 0, total: 1, label: 'Reading the catalog' })
  // The declared expressions are parsed with this session's search_path, so the live ones are printed for it.
  const catalog = await readCatalog(db, CHECKED_PARTS, { qualified: false })

  // Judging is pure, so it runs twice: to collect its questions, and again with the server's answers.
  const pairs = new Map<string, ExpressionPair>()
  const judgeBy = (answer: (pair: ExpressionPair) => Verdict): Drift[] =>
    findDrift(registry, catalog, (table) => (use, left, right) => {
      if (left === null || right === null) return { equal: left === right }
      const key = [table.schema, table.name, use, left, right].join('\0')
      if (!pairs.has(key)) pairs.set(key, { table, use, left, right })
      return answer(pairs.get(key) as ExpressionPair)
    })
  judgeBy(() => ({ equal: true }))
  const verdicts = await compareExpressions(db, [...pairs.values()], (done) =>
    onProgress?.({ done, total: pairs.size, label: 'Comparing expressions' }),
  )
  return judgeBy((pair) => verdicts.get(pair) as Verdict)
}
