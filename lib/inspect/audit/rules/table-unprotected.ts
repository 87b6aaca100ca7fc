import { owns } from '../../../analysis/access/privileges.js'
import { owningPaths } from '../../../analysis/tenancy.js'
import { boundaryColumns, tenantColumnFinder } from '../../../analysis/tenant-columns.js'
import { displayName, displayRelation, sqlComment } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { enableRls, lines, revoke } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Access } from '../subject.js'

// The Migrator's two tables may have any name.
const MIGRATOR_COLUMNS = ['name,timestamp', 'id,is_locked']

function isMigrators({ columns }: Relation): boolean {
  return MIGRATOR_COLUMNS.includes(columns.map(({ name }) => name).join())
}

function close({ table, views: [view], actor, identity, commands }: Access): string {
  if (view) return revoke(actor.identity, view, actor.commands(view))
  return owns(identity, table) && table.kind === 'table'
    ? enableRls(table)
    : revoke(identity, table, commands)
}

export const tableUnprotected: Rule = {
  name: 'table-unprotected',
  severity: 'error',
  summary: 'A table has no row-level security, while it holds a tenant column or is undeclared.',
  *judge(subject) {
    const boundaries = boundaryColumns(subject.registry?.boundaries ?? [])
    const tenantColumn = tenantColumnFinder(subject, boundaries)
    for (const access of subject.accesses) {
      const { table, actor, commands, views } = access
      if (table.enabled || table.policies.length > 0 || table.fromExtension) continue
      const family = [table, ...subject.index.ancestors(table)]
      const declared = family.flatMap((member) => subject.declared(member) ?? [])
      // The rules rls-disabled and partition-exposed report these.
      if ([...family, ...declared].some(({ enabled }) => enabled)) continue
      // A view can filter a table that has no policies.
      if (views.length > 0 && subject.filteringView(access)) continue

      const harm = `so ${displayName(actor.role)} can ${commands.join(', ')} any of its rows`
      const column = tenantColumn(table)
      const parent = owningPaths(subject, access, 1)[0]?.owner
      if (declared.length > 0) {
        const shared = table.columns.find(({ name }) => boundaries.has(name))
        if (!shared || family.length > 1) continue
        yield {
          ...at(access, table),
          severity: 'warning',
          message: `The table is declared unprotected() though it holds the tenant column ${displayName(shared.name)}, ${harm}.`,
          fix: sqlComment('Declare it with isolateBy, unless every tenant is meant to share its rows.'),
        }
      } else if (column !== undefined) {
        yield {
          ...at(access, table),
          message: `The table holds the tenant column ${displayName(column)} and has no row-level security, ${harm}.`,
          fix: lines(
            sqlComment(
              `This closes the table. If the app needs it, give it a policy on ${displayName(column)}.`,
            ),
            table.kind === 'table' && views.length === 0 ? enableRls(table) : close(access),
          ),
        }
      } else if (subject.registry && views.length === 0 && !isMigrators(table)) {
        yield {
          ...at(access, table),
          message: `The table is not in the registry and has no row-level security, ${harm}.`,
          fix: lines(sqlComment('Declare it with policies or as unprotected(), or else:'), close(access)),
        }
      } else if (parent && views.length === 0) {
        yield {
          ...at(access, table),
          severity: 'warning',
          message: `The table refers to tenants' rows of ${displayRelation(parent)} and has no row-level security, ${harm}.`,
          fix: lines(
            sqlComment(
              `This closes the table. If the app needs it, give it a policy that looks up ${displayRelation(parent)}.`,
            ),
            enableRls(table),
          ),
        }
      }
    }
  },
}
