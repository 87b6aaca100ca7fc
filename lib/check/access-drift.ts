import type { CompiledRegistry } from '../policy/compile-registry.js'
import { columnLimitDrift } from './column-limit-drift.js'
import type { Drift } from './drift.js'
import { everyRowDrift } from './every-row-drift.js'
import { objectGrantDrift } from './object-grant-drift.js'
import { readerDrift } from './reader-drift.js'
import type { CheckedCatalog } from './table-comparison.js'

/**
 * `found`, followed by the drift of a bypass by policies, `readers`, `columns()` and `rls.grant()`. A table may need the
 * same schema or sequence as these do, and each fix is given once.
 */
export function withAccessDrift(
  found: readonly Drift[],
  registry: CompiledRegistry,
  catalog: CheckedCatalog,
): Drift[] {
  const key = ({ object, fix }: Drift): string => `${object}\0${fix}`
  const known = new Set(found.map(key))
  const more = [
    ...everyRowDrift(registry, catalog),
    ...columnLimitDrift(registry, catalog),
    ...readerDrift(registry, catalog),
    ...objectGrantDrift(registry.state, catalog),
  ]
  return [...found, ...more.filter((drift) => !known.has(key(drift)) && known.add(key(drift)))]
}
