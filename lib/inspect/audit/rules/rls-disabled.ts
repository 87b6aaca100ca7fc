import { displayName } from '../../../base/sql-text.js'
import { advice, enableRls } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'

export const rlsDisabled: Rule = {
  name: 'rls-disabled',
  severity: 'error',
  summary: 'A table has policies, or is declared with them, but row-level security is off.',
  *judge(subject) {
    for (const access of subject.accesses) {
      const { table, actor, commands } = access
      if (table.enabled || (table.policies.length === 0 && !subject.declared(table)?.enabled)) continue
      const state = table.policies.length > 0 ? 'has policies' : 'is protected in the registry'
      yield {
        ...at(access, table),
        message: `The table ${state} but row-level security is off, so ${displayName(actor.role)} can ${commands.join(', ')} any row.`,
        fix:
          table.policies.length > 0
            ? enableRls(table)
            : advice('Its policies are missing too. `kysely-rls check` prints the SQL that restores them.'),
      }
    }
  },
}
