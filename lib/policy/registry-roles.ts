import type { Report } from '../base/invalid-argument.js'
import type { RlsOptions } from './declarations.js'
import type { PolicyRoles } from './every-row-policies.js'
import { roleProblem } from './option-checks.js'
import { compareText, type RoleState, type SecurityState } from './security-state.js'

export interface RegistryRoles extends PolicyRoles {
  /** Those that migrations create. */
  readonly roles: readonly RoleState[]
}

function readReaders(
  { role, readers = [] }: RlsOptions,
  bypassRole: string | undefined,
  report: Report,
): string[] {
  if (!Array.isArray(readers)) {
    report('`readers` must be an array of role names')
    return []
  }
  const valid = readers.filter((reader) => {
    const taken = reader === role ? '`role`' : reader === bypassRole ? '`bypass.role`' : undefined
    const problem = roleProblem(reader) ?? (taken && `must differ from ${taken}`)
    if (problem) report(`a role in \`readers\` ${problem}`)
    return !problem
  })
  return [...new Set(valid)].sort(compareText)
}

/** The roles that the options of `createRls` name. */
export function registryRoles(options: RlsOptions, report: Report): RegistryRoles {
  const { role, bypass, grants = true } = options
  const { role: bypassRole, by } = (typeof bypass === 'object' && bypass) || {}
  const readers = readReaders(options, bypassRole, report)
  const byPolicies = by === 'policies'
  if (by !== undefined && !byPolicies)
    report("`bypass.by` must be 'policies', or be left out for a BYPASSRLS role")
  if (role === undefined && (byPolicies || readers.length > 0)) {
    const option = byPolicies ? "`by: 'policies'`" : '`readers`'
    report(`${option} needs \`role\`, the role that the other policies then name`)
  }

  const roles: RoleState[] = [
    ...(role === undefined ? [] : [{ name: role, bypass: false }]),
    ...(bypassRole === undefined || byPolicies ? [] : [{ name: bypassRole, bypass: true }]),
    ...[...(byPolicies && bypassRole ? [bypassRole] : []), ...readers].map(
      (name) => ({ name, bypass: false, everyRow: true }) as const,
    ),
  ]
  return {
    role,
    bypass: byPolicies && !roleProblem(bypassRole) ? bypassRole : undefined,
    readers,
    roles: grants ? roles.sort((a, b) => compareText(a.name, b.name)) : [],
  }
}

/** The `readers` member of a state, if migrations grant them anything. */
export function readerGrants(
  { roles, readers }: RegistryRoles,
  relations: readonly { readonly schema: string }[],
): Pick<SecurityState, 'readers'> {
  if (roles.length === 0 || readers.length === 0 || relations.length === 0) return {}
  return {
    readers: {
      roles: readers,
      schemas: [...new Set(relations.map(({ schema }) => schema))].sort(compareText),
    },
  }
}
