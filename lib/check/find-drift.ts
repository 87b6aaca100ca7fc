import { displayRelation, quoteRelation } from '../base/sql-text.js'
import { describeKind } from '../catalog/catalog.js'
import { invokerSql } from '../ddl/statement-sql.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import type { RelationName } from '../policy/security-state.js'
import { spelledAsLive } from '../policy/spellings.js'
import { withAccessDrift } from './access-drift.js'
import { type Drift, drift } from './drift.js'
import { functionDrift } from './function-drift.js'
import { type GrantComparison, grantDrift } from './grant-drift.js'
import { parentKeyDrift } from './parent-key-drift.js'
import { strayPolicyDrift } from './policy-drift.js'
import { roleDrift } from './role-drift.js'
import type { CheckedCatalog, CheckedRelation, Judge } from './table-comparison.js'
import { tableDrift } from './table-drift.js'

function missing(relation: RelationName, kind: string, live: CheckedRelation | undefined): Drift {
  return drift('relation-missing', {
    object: displayRelation(relation),
    summary: live
      ? `It is declared as a ${kind}, but is a ${describeKind(live)}.`
      : `The ${kind} does not exist.`,
    declared: kind,
    actual: live ? describeKind(live) : null,
    advice: `Run the pending migrations, or correct ${displayRelation(relation)} in the registry.`,
  })
}

function notInvoker(view: CheckedRelation, version: number): Drift {
  return drift('view-not-invoker', {
    object: displayRelation(view),
    summary: "The view reads its tables with its owner's rights, not with its caller's.",
    declared: 'security_invoker = true',
    actual: 'security_invoker = false',
    ...(version < 15
      ? { advice: 'security_invoker needs PostgreSQL 15.' }
      : { statements: [invokerSql(view, true)] }),
  })
}

/** Every difference, in an order in which their fixes can run: roles first, and grants last. */
export function findDrift(
  registry: CompiledRegistry,
  catalog: CheckedCatalog,
  judgeFor: (table: RelationName) => Judge,
): Drift[] {
  const { tables, views } = spelledAsLive(registry, catalog.relations)
  const unmatched = new Map(catalog.relations.map((live) => [quoteRelation(live), live]))
  const take = (relation: RelationName): CheckedRelation | undefined => {
    const live = unmatched.get(quoteRelation(relation))
    unmatched.delete(quoteRelation(relation))
    return live
  }
  const found = [
    ...roleDrift(registry, catalog),
    ...functionDrift(registry, tables, catalog),
    ...parentKeyDrift(tables, catalog),
  ]
  const granted: GrantComparison[] = []

  for (const declared of tables) {
    const live = take(declared)
    // Only a table has RLS, while anything that can be selected from can be shared.
    const protectable = live?.kind === 'table'
    if (!live || (declared.enabled && !protectable)) {
      found.push(missing(declared, 'table', live))
      continue
    }
    if (protectable) found.push(...tableDrift({ declared, live, judge: judgeFor(declared) }))
    granted.push({ declared, live })
  }
  for (const declared of views) {
    const live = take(declared)
    if (live?.kind !== 'view') {
      found.push(missing(declared, 'view', live))
      continue
    }
    if (!live.view?.invoker) found.push(notInvoker(live, catalog.server.version))
    granted.push({ declared, live })
  }

  const schemas = new Set(tables.length > 0 ? tables.map(({ schema }) => schema) : [registry.defaultSchema])
  const strays = catalog.relations.filter(
    (live) =>
      unmatched.has(quoteRelation(live)) && live.enabled && !live.fromExtension && schemas.has(live.schema),
  )
  found.push(...strays.flatMap(strayPolicyDrift), ...grantDrift(granted, catalog))
  return withAccessDrift(found, registry, catalog)
}
