import type { Actor } from '../../../analysis/access/actor.js'
import { grantsOf, owns } from '../../../analysis/access/privileges.js'
import { withholdsNothing } from '../../../analysis/guard.js'
import { displayName, quoteIdentifier, quoteRole } from '../../../base/sql-text.js'
import type { Catalog, Relation } from '../../../catalog/catalog.js'
import { lines, revoke } from '../fix-sql.js'
import { at, type Cause, type Rule } from '../rule.js'

/** One `grant all` or one default privilege gives it on many tables at once. */
function causeOf({ role, identity }: Actor, table: Relation, { defaultGrants }: Catalog): Cause {
  const holder = grantsOf(identity, table, 'truncate')[0]?.role ?? role
  const defaults = defaultGrants
    .filter(({ creator, schema }) => creator === table.owner && (schema ?? table.schema) === table.schema)
    .filter(({ grants }) => grants.some((grant) => grant.role === holder && grant.privilege === 'truncate'))
  const fixes = defaults.map(({ creator, schema }) => {
    const where = schema === null ? '' : ` in schema ${quoteIdentifier(schema)}`
    return `alter default privileges for role ${quoteIdentifier(creator)}${where} revoke truncate on tables from ${quoteRole(holder)};`
  })
  const origin = fixes.length > 0 ? ' A default privilege grants it on each new table.' : ''
  return {
    key: JSON.stringify(fixes.length > 0 ? [table.owner, table.schema] : holder),
    message: `No policy applies to TRUNCATE, so ${displayName(role)} can remove every tenant's rows from these tables.${origin}`,
    fix: lines(...fixes),
  }
}

export const truncateGranted: Rule = {
  name: 'truncate-granted',
  severity: 'error',
  summary: 'The role can truncate a protected table.',
  *judge(subject) {
    const { actors, catalog, index } = subject
    for (const actor of actors) {
      for (const table of catalog.relations) {
        // An owner can always truncate: it could grant itself the privilege again.
        if (table.view || !actor.can('truncate', table) || owns(actor.identity, table)) continue
        if (![table, ...index.ancestors(table), ...index.descendants(table)].some(({ enabled }) => enabled))
          continue
        const deletes = subject.guard({ table, identity: actor.identity }, 'delete')
        if (table.enabled && actor.can('delete', table) && withholdsNothing(deletes)) continue
        yield {
          cause: causeOf(actor, table, catalog),
          ...at({ actor, path: actor.pathTo(table, ['truncate']) }, table),
          message: `No policy applies to TRUNCATE, so ${displayName(actor.role)} can remove every tenant's rows.`,
          fix: revoke(actor.identity, table, ['truncate']),
        }
      }
    }
  },
}
