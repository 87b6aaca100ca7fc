import { owns } from '../../../analysis/access/privileges.js'
import { ignoresCaller, withholdsNothing } from '../../../analysis/guard.js'
import { displayName, displayRelation, sqlComment } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import type { Command } from '../../../policy/security-state.js'
import { advice, enableRls, lines, revoke } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** A statement obeys the policies of the table that it names, and of no other in its family. */
function skipped(subject: Subject, access: Access, relative: Relation): Command[] {
  if (!relative.enabled) return []
  return access.commands.filter((command) => {
    const theirs = subject.guard({ ...access, table: relative }, command)
    if (!access.table.enabled) return !withholdsNothing(theirs)
    return ignoresCaller(subject.guard(access, command)) && !ignoresCaller(theirs)
  })
}

export const partitionExposed: Rule = {
  name: 'partition-exposed',
  severity: 'error',
  summary:
    "A partition, child or parent table gives the rows of a protected table without that table's policies.",
  *judge(subject) {
    for (const access of subject.accesses) {
      const { table, actor, identity, views } = access
      // The rule rls-disabled reports this one.
      if (!table.enabled && table.policies.length > 0) continue
      if (views.length > 0 && subject.filteringView(access)) continue
      const ancestors = subject.index.ancestors(table)
      // A child that has RLS and no policies is only closed to direct use.
      const descendants = table.enabled
        ? []
        : subject.index.descendants(table).filter((t) => t.policies.length > 0)
      const relative = [...ancestors, ...descendants].find(
        (other) => skipped(subject, access, other).length > 0,
      )
      if (!relative) continue

      const isChild = ancestors.includes(relative)
      const [entry = table] = views
      const lockable = !table.enabled && table.kind === 'table' && (!isChild || owns(identity, table))
      const close = lockable ? enableRls(table) : revoke(actor.identity, entry, actor.commands(entry))
      yield {
        ...at(access, table),
        message: `By naming this ${isChild ? 'partition or child' : 'parent'} of ${displayRelation(relative)}, ${displayName(actor.role)} can ${skipped(subject, access, relative).join(', ')} rows without the policies of that table.`,
        cause: {
          key: relative.id,
          message: `By naming these relatives of ${displayRelation(relative)}, ${displayName(actor.role)} can reach its rows without its policies.`,
        },
        fix: isChild
          ? lines(sqlComment('Statements on the parent need no privilege here.'), close)
          : advice(
              `Give the parent the policies of ${displayRelation(relative)}. To close it until then:`,
              close,
            ),
      }
    }
  },
}
