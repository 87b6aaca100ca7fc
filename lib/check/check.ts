import type { Kysely } from 'kysely'
import { NEED_PARTS } from '../analysis/access/need.js'
import { loadParser } from '../analysis/expression/parser.js'
import { readCatalog } from '../catalog/read-catalog.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import { type AnyRls, registryOf } from '../policy/registry.js'
import type { Drift } from './drift.js'
import { DriftFinder } from './drift-finder.js'
import type { OnProgress } from './finding.js'
import { needDrift } from './need-drift.js'
import { CHECKED_PARTS } from './table-comparison.js'

export interface CheckOptions<DB> {
  /** A plain Kysely, or one on `dialect.unscoped()`. */
  readonly db: Kysely<DB>
  readonly rls: AnyRls
  readonly onProgress?: OnProgress | undefined
}

async function findNeeds<DB>(
  db: Kysely<DB>,
  registry: CompiledRegistry,
  known: readonly Drift[],
): Promise<Drift[]> {
  // Without a role, statements run as the app's login, which may not be this one.
  if (registry.role === undefined) return []
  // A bundle may lack the parser, and the rest of the check does not depend on it.
  const parser = await loadParser().catch((error: Error) =>
    process.emitWarning(`check did not look at what policies, defaults and triggers need. ${error.message}`),
  )
  return parser ? needDrift(registry, await readCatalog(db, NEED_PARTS), parser, known) : []
}

/**
 * Compares a live database with the registry, and gives each difference with both sides and its fix. It also
 * gives what the declared tables depend on and the role lacks. It changes nothing and blocks no traffic.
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
  const differences = await new DriftFinder().find(db, registry, catalog, onProgress)
  return [...differences, ...(await findNeeds(db, registry, differences))]
}
