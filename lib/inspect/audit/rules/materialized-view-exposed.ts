import { partsOf } from '../../../analysis/expression/expression.js'
import { withholdsNothing } from '../../../analysis/guard.js'
import { displayName, displayRelation } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { advice, revoke } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** PostgreSQL records the tables that a view names, but not those that its functions read. */
function readByFunctions(subject: Subject): Access[] {
  const stored = subject.catalog.relations.filter(({ kind }) => kind === 'materialized view')
  return subject.actors.flatMap((actor) =>
    stored
      .filter((view) => actor.can('select', view))
      .flatMap((view) =>
        partsOf(subject.reader.view(view))
          .flatMap((part) =>
            part.kind === 'query' ? part.sources.flatMap(({ relation }) => relation ?? []) : [],
          )
          .map((table: Relation) => {
            const path = [...actor.pathTo(view, ['select']), `holds rows of ${displayRelation(table)}`]
            return {
              actor,
              identity: actor.identity,
              table,
              views: [view],
              commands: ['select' as const],
              path,
            }
          }),
      ),
  )
}

export const materializedViewExposed: Rule = {
  name: 'materialized-view-exposed',
  severity: 'error',
  summary: 'A materialized view holds rows of a protected table, and can have no policies.',
  *judge(subject) {
    for (const access of [...subject.accesses, ...readByFunctions(subject)]) {
      const { actor, table, views } = access
      const place = views.findIndex(({ kind }) => kind === 'materialized view')
      const [entry, stored] = [views[0], views[place]]
      if (!entry || !stored || !table.enabled || subject.filteringView(access)) continue
      if (withholdsNothing(subject.guard({ table, identity: actor.identity }, 'select'))) continue
      yield {
        ...at(access, entry),
        detail: displayRelation(table),
        message: `${stored === entry ? 'The materialized view' : displayRelation(stored)} stores rows from ${displayRelation(table)}, and ${displayName(actor.role)} reads all of them whatever the context.`,
        cause: {
          key: entry.id,
          message: `${stored === entry ? 'The materialized view' : displayRelation(stored)} stores rows from several protected tables, and ${displayName(actor.role)} reads all of them whatever the context.`,
        },
        fix: advice(
          'Serve it through a security_barrier view that filters by the context, and then:',
          revoke(actor.identity, entry, ['select']),
        ),
      }
    }
  },
}
