import { exemption } from '../../../analysis/access/privileges.js'
import { displayName, quoteRelation, sqlComment } from '../../../base/sql-text.js'
import { at, type Rule } from '../rule.js'

export const ownerNotForced: Rule = {
  name: 'owner-not-forced',
  severity: 'error',
  summary: 'The role owns a table whose row-level security is not forced.',
  *judge(subject) {
    for (const access of subject.accesses) {
      const { table, identity, views } = access
      if (views.length > 0 || !table.enabled || !exemption(identity, table)) continue
      yield {
        ...at(access, table),
        message: `${displayName(access.actor.role)} has the rights of the table's owner, and without FORCE no policy applies to an owner.`,
        cause: {
          key: table.owner,
          message: `${displayName(access.actor.role)} has the rights of these tables' owner, and without FORCE no policy applies to an owner.`,
        },
        fix:
          subject.declared(table)?.forced === false
            ? sqlComment(
                'The registry says `force: false`: give createRls a `role` that does not own the table.',
              )
            : `alter table ${quoteRelation(table)} force row level security;`,
      }
    }
  },
}
