import { describeInheritance } from '../../../analysis/access/privileges.js'
import { groupBy } from '../../../base/group-by.js'
import { displayName, quoteIdentifier, quoteRole } from '../../../base/sql-text.js'
import { COMMANDS } from '../../../policy/security-state.js'
import type { Rule } from '../rule.js'

const OPENING: readonly string[] = [...COMMANDS, 'truncate']

export const defaultPrivileges: Rule = {
  name: 'default-privileges',
  severity: 'warning',
  summary: 'Default privileges will open future tables, which start without row-level security.',
  *judge({ actors, catalog }) {
    for (const actor of actors) {
      for (const { creator, schema, grants } of catalog.defaultGrants) {
        if (schema !== null && !actor.uses(schema)) continue
        const held = grants.filter(
          ({ role, privilege }) =>
            role !== creator && actor.identity.holds.has(role) && OPENING.includes(privilege),
        )
        for (const [holder, given] of groupBy(held, ({ role }) => role)) {
          const privileges = given.map(({ privilege }) => privilege).join(', ')
          const where = schema === null ? '' : ` in schema ${quoteIdentifier(schema)}`
          yield {
            role: actor.role,
            object: displayName(schema ?? catalog.server.database),
            schema: schema ?? undefined,
            detail: `${displayName(creator)} to ${displayName(holder)}`,
            path: [...actor.path, ...describeInheritance(actor.identity, holder), `${privileges} by default`],
            message: `Each table that ${displayName(creator)} creates${where} starts without row-level security, and ${displayName(actor.role)} can at once ${privileges} any of its rows.`,
            cause: {
              key: `${creator} ${schema}`,
              message: `Each table that ${displayName(creator)} creates${where} starts without row-level security, and default privileges open it at once to several of the audited roles.`,
            },
            fix: `alter default privileges for role ${quoteIdentifier(creator)}${where} revoke all on tables from ${quoteRole(holder)};`,
          }
        }
      }
    }
  },
}
