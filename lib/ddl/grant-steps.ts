import {
  COLUMN_COMMANDS,
  COMMANDS,
  type ColumnCommand,
  type ColumnLists,
  type Command,
  type GrantState,
} from '../policy/security-state.js'

export interface GrantStep {
  readonly kind: 'grant' | 'revoke'
  readonly role: string
  readonly privileges: readonly Command[]
  /** Those of `privileges` that are granted on some columns only. */
  readonly columns?: ColumnLists
  /** Set on a grant that gives back a part of what the revoke before it took. */
  readonly narrows?: true
}

/** What a grant gives of one command: the whole table, or a list of columns that may be empty. */
export function reach(grant: GrantState | undefined, command: Command): 'table' | readonly string[] {
  return grant?.privileges.includes(command) ? 'table' : (grant?.columns?.[command as ColumnCommand] ?? [])
}

/**
 * A revoke on a table takes the command from all its columns too, so a list of columns is changed by a revoke
 * and a grant. The revoke also comes before a first list, which an earlier grant on the table would defeat.
 */
export function grantSteps(
  before: readonly GrantState[],
  after: readonly GrantState[],
): { revokes: GrantStep[]; grants: GrantStep[] } {
  const revokes: GrantStep[] = []
  const grants: GrantStep[] = []
  for (const role of new Set([...after, ...before].map((grant) => grant.role))) {
    const [was, is] = [before, after].map((list) => list.find((grant) => grant.role === role))
    const changed = COMMANDS.filter(
      (command) => JSON.stringify(reach(was, command)) !== JSON.stringify(reach(is, command)),
    )
    const limited = COLUMN_COMMANDS.filter((command) => changed.includes(command) && is?.columns?.[command])
    const taken = changed.filter(
      (command) => reach(was, command).length > 0 || reach(is, command) !== 'table',
    )
    const given = changed.filter((command) => reach(is, command).length > 0)
    const narrows = given.every((command) => {
      const [old, now] = [reach(was, command), reach(is, command)]
      return old === 'table' || (now !== 'table' && now.every((column) => old.includes(column)))
    })

    if (taken.length > 0) revokes.push({ kind: 'revoke', role, privileges: taken })
    if (given.length === 0) continue
    grants.push({
      kind: 'grant',
      role,
      privileges: given,
      ...(limited.length > 0 && {
        columns: Object.fromEntries(limited.map((command) => [command, is?.columns?.[command]])),
      }),
      ...(narrows && { narrows }),
    })
  }
  return { revokes, grants }
}

/** Such as `select, update (name, slug)`. */
export function listPrivileges(
  { privileges, columns }: Pick<GrantStep, 'privileges' | 'columns'>,
  spell: (column: string) => string,
): string {
  return COMMANDS.flatMap((command) => {
    const limit = columns?.[command as ColumnCommand]
    return limit ? `${command} (${limit.map(spell).join(', ')})` : privileges.includes(command) ? command : []
  }).join(', ')
}
