import { sqlTokens } from '../../base/sql-tokens.js'
import { READERS_POLICY } from '../../policy/every-row-policies.js'
import type { PolicyState } from '../../policy/security-state.js'
import { BYPASS_POLICY } from '../../policy/setting-bypass.js'

/** The test as the registry writes it and as the server prints it, with no parentheses and `?` for a name. */
const USER_TEST = /^(select )?current_user (= \?|in \?( , \?)*|= any array \[ \?( , \?)* \])$/

/** The roles that a clause admits, if it does nothing but compare `current_user` with their names. */
export function usersAdmitted(clause: string | null): string[] | undefined {
  if (clause === null || !/current_user/i.test(clause)) return undefined
  const names: string[] = []
  const shape = [...sqlTokens(clause)].flatMap(({ kind, text }) => {
    if (kind === 'symbol' || kind === 'word') return text === '(' || text === ')' ? [] : text
    if (kind !== 'string' || !text.startsWith("'")) return kind
    names.push(text.slice(1, -1).replaceAll("''", "'"))
    return '?'
  })
  return USER_TEST.test(shape.join(' ').replaceAll('? : : name', '?')) ? names : undefined
}

/** Whether this is the policy of the bypass role or of the readers, and `role` is not one of them. */
export function isForOthers(role: string, { name, kind, using, withCheck }: PolicyState): boolean {
  if (kind !== 'permissive' || (name !== BYPASS_POLICY && name !== READERS_POLICY)) return false
  const closed = (clause: string | null): boolean => usersAdmitted(clause)?.includes(role) === false
  return closed(using) && (withCheck === null || closed(withCheck))
}
