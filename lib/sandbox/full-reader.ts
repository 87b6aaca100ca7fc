import { readsEveryRow, selectPolicies } from '../analysis/access/every-row.js'
import type { Identity } from '../analysis/access/identity.js'
import { isFiltered, mayOnWhole, owns } from '../analysis/access/privileges.js'
import { mentionsOf } from '../analysis/expression/mentions.js'
import { RlsError } from '../base/rls-error.js'
import { displayRelation } from '../base/sql-text.js'
import type { BareRelation } from '../catalog/catalog.js'
import { readRelations } from '../catalog/read-catalog.js'
import { BYPASS_SETTING } from '../context/context-field.js'
import type { PolicyState, RelationName } from '../policy/security-state.js'
import { bypassCaller, type Caller, LOGIN, readerCallers } from './caller.js'
import type { Inspection } from './inspection.js'
import { allowUnforced } from './unforced.js'

/** A bypass by setting or by policies opens a table only through its policies, and a hand-written restrictive one ignores it. */
async function policiesOpen(
  { sandbox, parser }: Inspection,
  caller: Caller,
  identity: Identity,
  { id }: BareRelation,
): Promise<boolean> {
  const [table] = await readRelations(sandbox.db, ['policies'], { ids: [id] })
  if (!table) return false
  if (!caller.settings[BYPASS_SETTING]) return readsEveryRow(identity, table)
  const policies = selectPolicies(identity, table)
  const opens = ({ using }: PolicyState): boolean =>
    mentionsOf(parser, [using]).texts.includes(BYPASS_SETTING)
  return (
    policies.some((policy) => policy.kind === 'permissive' && opens(policy)) &&
    policies.every((policy) => policy.kind === 'permissive' || opens(policy))
  )
}

/**
 * A caller who reads every row and column of a table: the login, the registry's bypass or a reader.
 */
export async function fullReader(inspection: Inspection, table: BareRelation): Promise<Caller | undefined> {
  const { sandbox, graph } = inspection
  for (const caller of [LOGIN, bypassCaller(sandbox.rls), ...readerCallers(sandbox.rls)]) {
    if (caller === undefined) continue
    try {
      const identity = graph.identity(await sandbox.undoing(() => sandbox.become(caller)))
      if (!graph.uses(identity, table.schema) || !mayOnWhole(identity, table, 'select')) continue
      if (!isFiltered(identity, table)) return caller
      if (await policiesOpen(inspection, caller, identity, table)) return caller
    } catch (error) {
      if (!(error instanceof RlsError && error.code === 'RLS_PRIVILEGE_MISSING')) throw error
    }
  }
  return undefined
}

/** The login, if it owns the table and may make temporary tables. It serves until the current savepoint is rolled back. */
export async function unforcedReader(
  { sandbox, graph }: Inspection,
  table: BareRelation,
): Promise<Caller | undefined> {
  const login = graph.identity(await sandbox.undoing(() => sandbox.become(LOGIN)))
  return owns(login, table) && (await allowUnforced(sandbox, login.name))
    ? { ...LOGIN, unforced: true }
    : undefined
}

/** What to tell the user when `fullReader` finds nobody. */
export function fullReaderAdvice(table: RelationName): string {
  return `To read every row of ${displayRelation(table)}, connect as a superuser or as a BYPASSRLS role that may select from it, or give createRls() a \`bypass\` that covers the table and that the login may use.`
}
