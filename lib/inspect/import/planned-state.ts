import { sql } from 'kysely'
import { RlsError } from '../../base/rls-error.js'
import { registryOf } from '../../policy/registry.js'
import { createRls } from '../../policy/rls.js'
import type { SecurityState } from '../../policy/security-state.js'
import type { ImportPlan } from './plan-import.js'

/** Makes the calls that the written registry will make, so one that would not load is never written. */
export function plannedState({ role, fields, tables, views }: ImportPlan): SecurityState {
  const rls = createRls({ grants: false, ...(role === undefined ? {} : { role }) })
  rls.withContext(Object.fromEntries(fields.map(({ name, ...field }) => [name, field])))
  for (const { schema, name, forced, policies } of tables) {
    const table = rls.table({ schema, name }, { force: forced })
    for (const { name, kind, command, roles, using, withCheck } of policies) {
      table[kind](name, {
        for: command,
        to: roles,
        ...(using === null ? {} : { using: sql.raw(using) }),
        ...(withCheck === null ? {} : { withCheck: sql.raw(withCheck) }),
      })
    }
  }
  for (const view of views) rls.view(view)

  try {
    return registryOf(rls).compiled().state
  } catch (error) {
    if (!(error instanceof RlsError)) throw error
    throw new RlsError(
      error.code,
      `Nothing was imported: mend these policies in the database first. ${error.message}`,
      { cause: error },
    )
  }
}
