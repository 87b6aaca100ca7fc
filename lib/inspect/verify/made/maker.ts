import { RlsError } from '../../../base/rls-error.js'
import type { AnyRls } from '../../../policy/registry.js'
import { registryOf } from '../../../policy/registry.js'
import type { RowValues } from '../../../project/verify-config.js'
import { contextCaller, type RoleOption } from '../../../sandbox/caller.js'
import { readBlueprint } from '../../../sandbox/rows/blueprint.js'
import { MadeTenant } from '../../../sandbox/rows/made-tenant.js'
import { contextOf } from '../../../sandbox/rows/tenant-context.js'
import type { Workshop } from '../../../sandbox/rows/workshop.js'
import type { Sandbox } from '../../../sandbox/sandbox.js'
import { readFailure } from '../read-failure.js'
import { presetsOf } from '../verify-config.js'
import type { Maker, Unmade } from './subject.js'

/** The role for made tenants. A role per user has none for them, and neither has a function that refuses their context. */
async function roleFor(
  shop: Workshop,
  role: RoleOption | undefined,
): Promise<{ role: string | undefined; name: string } | undefined> {
  const { sandbox, kinds } = shop
  try {
    const context =
      typeof role === 'function'
        ? contextOf(kinds.fields, new MadeTenant(shop, undefined).caller.settings)
        : null
    const caller = contextCaller(sandbox.rls, context, role)
    return { role: caller.role, name: await sandbox.undoing(() => sandbox.become(caller)) }
  } catch (error) {
    if (error instanceof RlsError || error instanceof TypeError) return undefined
    throw error
  }
}

/** Reads what it takes to make tenants. That waits for a table which a migration holds, and gives up. */
export async function readMaker(
  sandbox: Sandbox,
  role: RoleOption | undefined,
  values: RowValues,
): Promise<Maker | Unmade> {
  const registry = registryOf(sandbox.rls as AnyRls).compiled()
  const read = await sandbox.attempt(() => readBlueprint(sandbox.db, registry))
  if (!read.ok)
    return { reason: `no rows could be made, since ${readFailure(read).reason}`, error: read.message }
  const kinds = read.value
  const presets = presetsOf(kinds, values, registry.defaultSchema)
  const found = await roleFor({ sandbox, kinds, presets, steps: [], access: (_, caller) => caller }, role)
  if (!found)
    return {
      reason: 'the role function has no role for a made tenant, and too few contexts with rows were named',
    }
  return { kinds, registry, presets, role: found.role, identity: kinds.model.graph.identity(found.name) }
}
