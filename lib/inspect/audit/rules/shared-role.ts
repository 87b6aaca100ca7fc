import { may } from '../../../analysis/access/privileges.js'
import { describeSwitch } from '../../../analysis/access/role-graph.js'
import { groupBy } from '../../../base/group-by.js'
import { displayName, displayNames, quoteIdentifier, quoteRole, sqlComment } from '../../../base/sql-text.js'
import { lines } from '../fix-sql.js'
import type { Rule } from '../rule.js'

export const sharedRole: Rule = {
  name: 'shared-role',
  severity: 'warning',
  summary: 'The role serves another database too, whose logins can use it in this one.',
  *judge({ roles, registry, graph, catalog }) {
    const { server } = catalog
    const uses = groupBy(catalog.roleUses, ({ role }) => role)
    const elsewhere = (role: string): string[] => uses.get(role)?.map(({ database }) => database) ?? []
    const owners = new Set([server.owner, ...catalog.relations.map(({ owner }) => owner)])
    for (const role of new Set([
      ...roles,
      ...(registry?.bypassRole ? [registry.bypassRole] : []),
      ...(registry?.readers ?? []),
    ])) {
      const databases = elsewhere(role)
      if (databases.length === 0) continue
      const logins = catalog.roles.filter(({ name, canLogin, superuser }) => {
        if (!canLogin || superuser || !may(graph.identity(name), server, 'connect')) return false
        return graph.canUse(name, role)
      })
      const others = logins.filter(({ name }) => name !== role && name !== server.login && !owners.has(name))
      // A login that owns or is granted something in one of the other databases belongs to that database.
      const known = others.filter(({ name }) =>
        elsewhere(name).some((database) => databases.includes(database)),
      )
      const strangers = known.length > 0 ? known : logins.length > 1 ? others : []
      const [first] = strangers
      if (!first) continue

      const database = quoteIdentifier(server.database)
      const ours = logins.filter((login) => !known.includes(login)).map(({ name }) => quoteRole(name))
      const names = strangers.map(({ name }) => name)
      yield {
        role,
        object: displayName(role),
        path: [
          displayName(first.name),
          `connect on ${displayName(server.database)}`,
          ...describeSwitch(graph.becomes(first.name).get(role) ?? []),
        ],
        message: `Roles span the cluster and ${displayName(role)} is used in ${displayNames(databases)} too, so ${displayNames(names.slice(0, 5))}${names.length > 5 ? ' and others' : ''} can connect to this database with its rights.`,
        fix: lines(
          sqlComment("Give each database a role of its own, or let only this database's logins connect."),
          known.length > 0 &&
            `revoke connect on database ${database} from public, ${names.map(quoteRole).join(', ')};`,
          known.length > 0 &&
            ours.length > 0 &&
            `grant connect on database ${database} to ${ours.join(', ')};`,
        ),
      }
    }
  },
}
