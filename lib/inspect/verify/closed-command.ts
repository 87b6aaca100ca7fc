import type { Command } from '../../policy/security-state.js'
import type { AppRelation } from './app-relation.js'
import type { Attack } from './attack.js'
import type { PathSql } from './path-sql.js'

function hasGrant({ granted, columns }: AppRelation, command: Command): boolean {
  return granted.includes(command) || columns.some((column) => column.granted.includes(command))
}

export interface Closure {
  readonly by: 'grant' | 'shape' | 'policy'
  readonly reason: string
}

/** Why nobody can make this attempt, within their own rows or across, if the catalog says so. */
export function closure(sql: PathSql, { name, needs }: Attack): Closure | undefined {
  const { relation, store, rights } = sql.path
  const checked = relation.view && rights === 'caller' && !relation.rewrites ? [relation, store] : [relation]
  for (const command of needs) {
    if (command !== 'select' && relation.viewWrites?.commands.includes(command) === false) {
      return { by: 'shape', reason: `the view takes no ${command}` }
    }
    if (!relation.reachable || !hasGrant(relation, command)) {
      return { by: 'grant', reason: `the role has no ${command} grant` }
    }
  }
  const stored = store.columns.find((column) => column.name === sql.tenant)
  if (name === 'move' && stored && !stored.generated && !sql.can('update', stored.name)) {
    return { by: 'shape', reason: 'the role cannot update the tenant column' }
  }
  for (const command of needs) {
    const open = ({ active, permitted }: AppRelation): boolean => !active || permitted.includes(command)
    if (!checked.every(open)) return { by: 'policy', reason: `no permissive policy allows ${command}` }
  }
  return undefined
}
