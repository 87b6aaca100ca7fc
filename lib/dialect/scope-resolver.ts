import { RlsError } from '../base/rls-error.js'
import { openBlock } from '../context/ambient-scope.js'
import type { Context } from '../context/context-parser.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import { roleProblem } from '../policy/option-checks.js'
import type { Registry } from '../policy/registry.js'
import { type Scope, type SettingList, settingList } from './scope.js'

/** Throws unless `name`, which comes from user data, can stand for a user. No message repeats it. */
export function assertUserRoleName(
  name: unknown,
  { bypassRole, readers }: CompiledRegistry,
): asserts name is string {
  const taken =
    name === bypassRole ? 'the bypass role' : readers.includes(name as string) ? 'a reader' : undefined
  const problem = roleProblem(name) ?? (taken && `is that of ${taken}`)
  if (problem) {
    throw new RlsError(
      'RLS_ROLE_UNSAFE',
      `The name of this user's role ${problem}. Derive it from an id, with a prefix of your own.`,
    )
  }
}

/** Works out a statement's scope from the ambient one. */
export class ScopeResolver {
  readonly #registry: Registry
  readonly #roleOf: ((context: never) => string) | undefined
  #listed: { registry: CompiledRegistry; settings: SettingList } | undefined

  constructor(registry: Registry, roleOf: ((context: never) => string) | undefined) {
    this.#registry = registry
    this.#roleOf = roleOf
  }

  /** The present, for `resolve` to look back to. */
  get moment(): number {
    return this.#registry.scope.ambient.moment
  }

  /** Whether the caller is in a bypass, or in what is left of one that has ended. */
  get withinBypass(): boolean {
    return this.#registry.scope.frame()?.bypass !== undefined
  }

  /**
   * `bound` takes the place of the ambient context, but not of the ambient bypass. `givenRole` is the
   * connection's own. A bypass counts if it was open at `moment`, which is now unless it is given.
   */
  resolve(bound: Context | undefined, givenRole: string | undefined, moment?: number): Scope {
    const registry = this.#registry.compiled()
    if (this.#listed?.registry !== registry) this.#listed = { registry, settings: settingList(registry) }
    const frame = this.#registry.scope.frame()
    const context = bound ?? frame?.context
    const bypass = openBlock(frame?.bypass, moment)

    // The bypass role is no role to serve requests in: other code must have left it on the connection.
    let role = registry.role ?? (givenRole === registry.bypassRole ? undefined : givenRole)
    let roleFrom: Scope['roleFrom'] = 'registry'
    if (bypass && registry.bypassRole !== undefined) {
      role = registry.bypassRole
      roleFrom = 'bypass'
    } else if (this.#roleOf && context?.values) {
      role = this.#roleOf(context.values as never)
      roleFrom = 'user'
      assertUserRoleName(role, registry)
    }

    const values = [role ?? 'none']
    for (let at = 0; at < registry.fields.length; at++) values.push(context?.settings[at] ?? '')
    if (registry.settingBypass) values.push(bypass ? 'true' : '')
    return {
      registry,
      settings: this.#listed.settings,
      values,
      role,
      roleFrom,
      bypass,
      missing: !context && !bypass,
    }
  }
}
