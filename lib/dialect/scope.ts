import { quoteIdentifier, quoteLiteral } from '../base/sql-text.js'
import type { BypassBlock } from '../context/ambient-scope.js'
import { BYPASS_SETTING } from '../context/context-field.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'

/** The settings that a registry's statements carry. The first is `role`. */
export interface SettingList {
  /** Each name as `SET` takes it. */
  readonly names: readonly string[]
  /** Sets them all until the transaction ends, from one parameter each, and returns no row. */
  readonly statement: string
}

/** Everything that decides which rows one statement can reach. */
export interface Scope {
  readonly registry: CompiledRegistry
  readonly settings: SettingList
  /** A value for every setting, even an unset one, so that nothing left on the session shows through. */
  readonly values: readonly string[]
  /** Undefined for the login role. */
  readonly role: string | undefined
  readonly roleFrom: 'registry' | 'user' | 'bypass'
  readonly bypass: BypassBlock | undefined
  /** Nobody chose it: there is no context and no bypass. */
  readonly missing: boolean
}

export function settingList(registry: CompiledRegistry): SettingList {
  return listOf(['role', ...contextSettings(registry)])
}

function contextSettings({ fields, settingBypass }: CompiledRegistry): string[] {
  return [...fields.map((field) => field.setting), ...(settingBypass ? [BYPASS_SETTING] : [])]
}

function listOf(names: readonly string[]): SettingList {
  // set_config never returns NULL, so every call is made.
  const calls = names.map(
    (name, at) => `pg_catalog.set_config(${quoteLiteral(name)}, $${at + 1}, true) is null`,
  )
  return {
    names: names.map((name) => name.split('.').map(quoteIdentifier).join('.')),
    statement: `select where ${calls.join(' or ')}`,
  }
}

/** Unlike `set_config`, it takes no snapshot, so `SET TRANSACTION` and `LOCK` can follow it. */
export function setLocalRole(role: string | undefined): string {
  return `set local role = ${quoteLiteral(role ?? 'none')}`
}

/** The scope as statements that need no parameters. */
export function setLocal({ settings, values }: Scope): string[] {
  return settings.names.map((name, at) => `set local ${name} = ${quoteLiteral(values[at] ?? '')}`)
}

/** The scope that is left when its user's role has been dropped: the same context, under the group. */
export function withoutUserRole(scope: Scope): Scope {
  const { role } = scope.registry
  return { ...scope, role, roleFrom: 'registry', values: [role ?? 'none', ...scope.values.slice(1)] }
}

/** For `observe` alone: the context, under whichever role the connection has. */
export function withoutRole(scope: Scope): Scope {
  const settings = listOf(contextSettings(scope.registry))
  return { ...scope, role: undefined, settings, values: scope.values.slice(1) }
}
