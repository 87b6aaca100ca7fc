import { invalidArgument } from '../base/invalid-argument.js'
import { nameProblem } from '../base/sql-text.js'
import { BYPASS_SETTING } from '../context/context-field.js'
import { type AnyRls, registryOf } from '../policy/registry.js'

/** Whom statements run as: a role, and the text of each setting (`''` is unset). */
export interface Caller {
  /** Undefined for the login role. */
  readonly role: string | undefined
  readonly settings: Readonly<Record<string, string>>
  /** For the owner of forced tables: `runForTexts` runs its statements past the policies. */
  readonly unforced?: boolean
}

/** One role, or the function that `RlsDialect` takes for a role per user. */
export type RoleOption = string | ((context: never) => string)

export const LOGIN: Caller = { role: undefined, settings: {} }

function checkedRole(role: unknown): string {
  // PostgreSQL reads `none` as the login role, which may well ignore the policies.
  const problem = role === 'none' ? 'is "none", which means the login role' : nameProblem(role)
  if (problem) throw invalidArgument(`The role to run as ${problem}.`)
  return role as string
}

/** Whom the app's statements run as in `context`. Null is anonymous. Throws `RLS_CONTEXT_INVALID`. */
export function contextCaller(rls: AnyRls | undefined, context: unknown, role?: RoleOption): Caller {
  if (rls === undefined) {
    if (context !== null || typeof role === 'function') {
      throw invalidArgument('A context needs `rls`, the registry that declares its fields.')
    }
    return { role: role === undefined ? undefined : checkedRole(role), settings: {} }
  }
  const registry = registryOf(rls)
  const { fields, role: appRole } = registry.compiled()
  const { values, settings } = registry.parseContext(context)
  const perUser = typeof role === 'function'
  const usesAppRole = role === undefined || (perUser && values === null)
  return {
    role: usesAppRole ? appRole : checkedRole(perUser ? role(values as never) : role),
    settings: Object.fromEntries(fields.map((field, at) => [field.setting, settings[at] ?? ''])),
  }
}

/** `caller` inside `rls.bypass()`, or undefined if the registry has no bypass. */
export function bypassCaller(rls: AnyRls | undefined, caller?: Caller): Caller | undefined {
  if (rls === undefined) return undefined
  const { role, settings } = caller ?? contextCaller(rls, null)
  const { bypassRole, settingBypass } = registryOf(rls).compiled()
  if (bypassRole !== undefined) return { role: bypassRole, settings }
  return settingBypass ? { role, settings: { ...settings, [BYPASS_SETTING]: 'true' } } : undefined
}

/** The registry's `readers`, who write nothing. */
export function readerCallers(rls: AnyRls | undefined): Caller[] {
  return rls === undefined
    ? []
    : registryOf(rls)
        .compiled()
        .readers.map((role) => ({ role, settings: {} }))
}
