import { describeSwitch } from '../../../analysis/access/role-graph.js'
import { displayName, quoteIdentifier, sqlComment } from '../../../base/sql-text.js'
import { lines } from '../fix-sql.js'
import type { Rule } from '../rule.js'

export const roleBypassesRls: Rule = {
  name: 'role-bypasses-rls',
  severity: 'error',
  summary: 'The role is, or can become, a superuser or a role with BYPASSRLS.',
  *judge({ roles, graph, registry, catalog }) {
    for (const role of roles) {
      const object = displayName(role)
      for (const [name, route] of graph.becomes(role)) {
        const { superuser, bypasses } = graph.identity(name)
        const fault = { role, object, path: [object, ...describeSwitch(route)] }
        const [first] = route
        const what = superuser ? 'is a superuser' : 'has BYPASSRLS'
        if (bypasses && !first) {
          yield {
            ...fault,
            message: `${object} ${what}, so no policy applies to it.`,
            fix:
              superuser && role === catalog.server.login
                ? sqlComment(
                    'Connect the app as a role that is no superuser, and name that role with --role.',
                  )
                : `alter role ${quoteIdentifier(role)} ${superuser ? 'nosuperuser ' : ''}nobypassrls;`,
          }
          // It can become any role, so its memberships add nothing.
          if (superuser) break
        } else if (bypasses && first && (superuser || name !== registry?.bypassRole)) {
          yield {
            ...fault,
            detail: displayName(name),
            message: `${object} can become ${displayName(name)}, which ${what}, and then no policy applies to it.`,
            fix: lines(
              first.admin &&
                sqlComment('Run this as the role that granted the membership, or add `granted by`.'),
              `revoke ${quoteIdentifier(first.role)} from ${quoteIdentifier(role)};`,
            ),
          }
        } else if (catalog.server.version < 16 && graph.role(name)?.createRole) {
          yield {
            ...fault,
            severity: 'warning',
            detail: displayName(name),
            message: `${displayName(name)} has CREATEROLE, which before PostgreSQL 16 lets it join any role but a superuser, one with BYPASSRLS included.`,
            fix: `alter role ${quoteIdentifier(name)} nocreaterole;`,
          }
        }
      }
    }
  },
}
