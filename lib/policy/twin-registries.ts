import { type AmbientScope, openBlock } from '../context/ambient-scope.js'
import { differingFields } from '../context/registry-scope.js'
import type { CompiledRegistry } from './compile-registry.js'

/** The registries of this process that have no id. It keeps none of them alive. */
interface Roster {
  readonly registries: Set<WeakRef<CompiledRegistry>>
  readonly scopes: WeakMap<CompiledRegistry, AmbientScope>
  readonly cleaner: FinalizationRegistry<WeakRef<CompiledRegistry>>
}

// Every copy of the package meets at this key. Its number changes if what is read from the roster does.
const ROSTER: unique symbol = Symbol.for('kysely-rls.roster.1')

function roster(): Roster {
  const shared = globalThis as { [ROSTER]?: Roster }
  shared[ROSTER] ??= {
    registries: new Set(),
    scopes: new WeakMap(),
    cleaner: new FinalizationRegistry((reference) => roster().registries.delete(reference)),
  }
  return shared[ROSTER]
}

/** Lets `activeTwins` find a registry that has no id. */
export function noteRegistry(registry: CompiledRegistry, scope: AmbientScope): void {
  if (registry.id !== undefined) return
  const { registries, scopes, cleaner } = roster()
  const reference = new WeakRef(registry)
  registries.add(reference)
  scopes.set(registry, scope)
  cleaner.register(registry, reference)
}

export interface Twin {
  readonly registry: CompiledRegistry
  /** Whether its scope is that of `rls.run(null, …)`. */
  readonly anonymous: boolean
}

/**
 * The registries whose `run()` or `bypass()` is in force here, and which look like copies of `registry`:
 * neither has an id, and they have the same role and fields. This serves to explain an error. A scope is
 * never taken from a twin, since it may be another registry after all.
 */
export function activeTwins(registry: CompiledRegistry): Twin[] {
  if (registry.id !== undefined) return []
  const { registries, scopes } = roster()
  const twins: Twin[] = []
  for (const reference of registries) {
    const other = reference.deref()
    if (!other || other.role !== registry.role || scopes.get(other) === scopes.get(registry)) continue
    const frame = scopes.get(other)?.frame()
    const bypassing = openBlock(frame?.bypass) !== undefined
    if ((frame?.context || bypassing) && differingFields(registry.fields, other.fields).length === 0) {
      twins.push({ registry: other, anonymous: !bypassing && !frame?.context?.values })
    }
  }
  return twins
}
