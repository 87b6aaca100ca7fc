import { owns } from '../../../analysis/access/privileges.js'
import { displayName } from '../../../base/sql-text.js'
import { revoke } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'

export const truncateGranted: Rule = {
  name: 'truncate-granted',
  severity: 'error',
  summary: 'The role can truncate a protected table.',
  *judge({ actors, catalog, index }) {
    for (const actor of actors) {
      for (const table of catalog.relations) {
        // An owner can always truncate: it could grant itself the privilege again.
        if (table.view || !actor.can('truncate', table) || owns(actor.identity, table)) continue
        if (![table, ...index.ancestors(table), ...index.descendants(table)].some(({ enabled }) => enabled))
          continue
        yield {
          ...at({ actor, path: actor.pathTo(table, ['truncate']) }, table),
          message: `No policy applies to TRUNCATE, so ${displayName(actor.role)} can remove every tenant's rows.`,
          fix: revoke(actor.identity, table, ['truncate']),
        }
      }
    }
  },
}
