import type { Kysely } from 'kysely'
import { compareExpressions, type ExpressionPair, type Verdict } from '../catalog/compare-expressions.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import type { Drift } from './drift.js'
import { findDrift } from './find-drift.js'
import type { OnProgress } from './finding.js'
import type { CheckedCatalog } from './table-comparison.js'

const EQUAL: Verdict = { equal: true }

/**
 * Finds the differences between a registry and a catalog, and has the server compare their expressions. It
 * remembers which were equal, so that a migration run, which looks many times, asks about each pair once.
 */
export class DriftFinder {
  readonly #equal = new Set<string>()
  readonly #compare: typeof compareExpressions

  constructor(compare: typeof compareExpressions = compareExpressions) {
    this.#compare = compare
  }

  async find<DB>(
    db: Kysely<DB>,
    registry: CompiledRegistry,
    catalog: CheckedCatalog,
    onProgress?: OnProgress,
  ): Promise<Drift[]> {
    // Judging is pure, so it runs twice: to collect its questions, and again with the server's answers.
    const pairs = new Map<string, ExpressionPair>()
    const judgeBy = (answer: (pair: ExpressionPair) => Verdict): Drift[] =>
      findDrift(registry, catalog, (table) => (use, left, right) => {
        if (left === null || right === null) return { equal: left === right }
        const key = [table.schema, table.name, use, left, right].join('\0')
        if (this.#equal.has(key)) return EQUAL
        if (!pairs.has(key)) pairs.set(key, { table, use, left, right })
        return answer(pairs.get(key) as ExpressionPair)
      })
    judgeBy(() => EQUAL)
    const verdicts = await this.#compare(db, [...pairs.values()], (done) =>
      onProgress?.({ done, total: pairs.size, label: 'Comparing expressions' }),
    )
    for (const [key, pair] of pairs) if (verdicts.get(pair)?.equal) this.#equal.add(key)
    return judgeBy((pair) => verdicts.get(pair) as Verdict)
  }
}
