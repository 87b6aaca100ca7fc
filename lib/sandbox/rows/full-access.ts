import type { Identity } from '../../analysis/access/identity.js'
import { isFiltered, mayOnWhole, owns } from '../../analysis/access/privileges.js'
import type { DatabaseModel } from '../../analysis/database-model.js'
import { RlsError } from '../../base/rls-error.js'
import type { BareRelation } from '../../catalog/catalog.js'
import { bypassCaller, type Caller, LOGIN } from '../caller.js'
import type { Sandbox } from '../sandbox.js'
import { allowUnforced } from '../unforced.js'

/** Gives a caller with the same settings who reads and writes every row of the table, or else the caller itself. */
export type FullAccess = (table: BareRelation, caller: Caller) => Caller

async function identityOf(
  sandbox: Sandbox,
  { graph }: DatabaseModel,
  caller: Caller | undefined,
): Promise<Identity | undefined> {
  try {
    return caller && graph.identity(await sandbox.undoing(() => sandbox.become(caller)))
  } catch (error) {
    if (error instanceof RlsError && error.code === 'RLS_PRIVILEGE_MISSING') return undefined
    throw error
  }
}

/** What it sets up lasts until the savepoint or the transaction that it is called in is rolled back. */
export async function openFullAccess(sandbox: Sandbox, model: DatabaseModel): Promise<FullAccess> {
  const login = model.graph.identity(await sandbox.become(LOGIN))
  const forced = model.catalog.relations.some((table) => isFiltered(login, table) && owns(login, table))
  const unforced = forced && (await allowUnforced(sandbox, login.name))
  const bypass = login.superuser ? undefined : await identityOf(sandbox, model, bypassCaller(sandbox.rls))
  return (table, caller) => {
    const writes = (identity: Identity): boolean =>
      model.graph.uses(identity, table.schema) &&
      ['select', 'insert'].every((right) => mayOnWhole(identity, table, right))
    const asLogin = { role: undefined, settings: caller.settings }
    // A trigger of an unforced table may write to a forced one.
    if (unforced && owns(login, table)) return { ...asLogin, unforced }
    if (writes(login) && !isFiltered(login, table)) return asLogin
    return (bypass && writes(bypass) && bypassCaller(sandbox.rls, caller)) || caller
  }
}
