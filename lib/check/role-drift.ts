import { sqlName } from '../base/portable-sql.js'
import { displayName } from '../base/sql-text.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import { compareText, type RoleState } from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import type { CheckedCatalog } from './table-comparison.js'

function creation({ name, bypass }: RoleState): { advice: string; statements: string[] } {
  return {
    advice: `${bypass ? 'This takes an administrator. ' : ''}Grant the role to the app's login too.`,
    statements: [
      `create role ${sqlName(name)} nologin${bypass ? ' bypassrls' : ''}`,
      `grant ${sqlName(name)} to session_user`,
    ],
  }
}

/** The registry's roles, and those that its policies name. */
export function roleDrift(
  { role, bypassRole, bypassByPolicies, readers, state }: CompiledRegistry,
  catalog: CheckedCatalog,
): Drift[] {
  const live = new Map(catalog.roles.map((found) => [found.name, found]))
  const named = state.tables.flatMap(({ policies }) => policies.flatMap(({ roles }) => roles))
  const names = [...new Set([role, bypassRole, ...readers, ...named])].filter((name) => name !== undefined)

  return names.sort(compareText).flatMap((name) => {
    const found = live.get(name)
    const object = displayName(name)
    if (!found) {
      if (name === 'public') return []
      const managed = state.roles.find((declared) => declared.name === name)
      return drift('role-missing', {
        object,
        summary: 'The role does not exist.',
        declared: `role ${object}`,
        actual: null,
        ...(managed
          ? creation(managed)
          : { advice: `Create the role ${object} first: migrations leave it to you.` }),
      })
    }
    const exemptions = [...(found.superuser ? ['superuser'] : []), ...(found.bypassRls ? ['bypassrls'] : [])]
    const advice = 'This takes a superuser, and changes the role in every database of the cluster.'
    if (name === role && exemptions.length > 0) {
      const bound = exemptions.map((exemption) => `no${exemption}`).join(' ')
      return drift('role-exempt', {
        object,
        summary: 'The role that scoped statements run as ignores every policy.',
        declared: bound,
        actual: exemptions.join(' '),
        advice,
        statements: [`alter role ${sqlName(name)} ${bound}`],
      })
    }
    if (name === bypassRole && !bypassByPolicies && exemptions.length === 0) {
      return drift('bypass-role-bound', {
        object,
        summary: 'The bypass role is bound by the policies.',
        declared: 'bypassrls',
        actual: 'nobypassrls',
        widens: true,
        advice,
        statements: [`alter role ${sqlName(name)} bypassrls`],
      })
    }
    return []
  })
}
