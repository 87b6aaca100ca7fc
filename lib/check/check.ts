import type { Kysely } from 'kysely'
import { readCatalog } from '../catalog/read-catalog.js'
import { type AnyRls, registryOf } from '../policy/registry.js'
import type { Drift } from './drift.js'
import { DriftFinder } from './drift-finder.js'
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
  return new DriftFinder().find(db, registry, catalog, onProgress)
}
