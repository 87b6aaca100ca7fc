import { RlsError } from '../../base/rls-error.js'
import { quoteRelation } from '../../base/sql-text.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import { registryOf } from '../../policy/registry.js'
import { createRls } from '../../policy/rls.js'
import type { PolicyState, SecurityState } from '../../policy/security-state.js'
import { spelledAsLive } from '../../policy/spellings.js'
import { buildClause } from './build-clause.js'
import { type DeclaredTable, declareTable } from './declare-table.js'
import type { ImportPlan } from './plan-import.js'

/** Makes the calls that the written registry will make, so one that would not load is never written. */
function compile({ role, fields, views }: ImportPlan, tables: readonly DeclaredTable[]): CompiledRegistry {
  const rls = createRls({ grants: false, ...(role === undefined ? {} : { role }) })
  rls.withContext(Object.fromEntries(fields.map(({ name, ...field }) => [name, field])))
  for (const { schema, name, forced, boundaries, allow, policies } of tables) {
    const table = rls.table({ schema, name }, { force: forced })
    for (const { column, field } of boundaries)
      table.isolateBy(column, field as never, { allow: allow.length > 0 ? allow : 'none' })
    for (const { name, kind, command, roles, using, withCheck } of policies) {
      table[kind](name, {
        for: command,
        to: roles,
        ...(using && { using: buildClause(using) as never }),
        ...(withCheck && { withCheck: buildClause(withCheck) as never }),
      })
    }
  }
  for (const view of views) rls.view(view)

  try {
    return registryOf(rls).compiled()
  } catch (error) {
    if (!(error instanceof RlsError)) throw error
    throw new RlsError(
      error.code,
      `Nothing was imported: mend these policies in the database first. ${error.message}`,
      { cause: error },
    )
  }
}

/** For each setting that a policy reads as `ctx` does, whether it stands in a sub-select. */
function subSelects({ using, withCheck }: PolicyState): string {
  const reads = `${using} ${withCheck}`.matchAll(/(select \(?)?nullif\(current_setting\(/gi)
  return [...reads].map(([, select]) => (select ? 'S' : '-')).join('')
}

/**
 * The tables as the registry declares them, and its state. The registry decides where a context field stands
 * in a sub-select. A policy that has it otherwise keeps its raw SQL, so that `check` finds it unchanged.
 */
export function plannedState(plan: ImportPlan): { tables: DeclaredTable[]; state: SecurityState } {
  const withoutContext = new Set<PolicyState>()
  for (;;) {
    const tables = plan.tables.map((table) => declareTable(table, plan.fields, withoutContext))
    const state = spelledAsLive(compile(plan, tables), plan.tables)
    const compiled = new Map(state.tables.map((table) => [quoteRelation(table), table.policies]))
    const respelt = plan.tables.flatMap((table) =>
      table.policies.filter((live) => {
        const policy = compiled.get(quoteRelation(table))?.find(({ name }) => name === live.name)
        return !withoutContext.has(live) && subSelects(policy as PolicyState) !== subSelects(live)
      }),
    )
    if (respelt.length === 0) return { tables, state }
    for (const policy of respelt) withoutContext.add(policy)
  }
}
