import { exemption, may } from '../../../analysis/access/privileges.js'
import { ignoresCaller, withholdsNothing } from '../../../analysis/guard.js'
import { displayName, displayRelation, quoteRelation } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import type { Command } from '../../../policy/security-state.js'
import { advice, revoke } from '../fix-sql.js'
import { keepsToPublicRows, onlyCounts, soundsPublic } from '../public-reads.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** The commands for which the view gives more than the actor's own policies would. */
function widened(subject: Subject, access: Access): Command[] {
  const { actor, identity, table } = access
  return access.commands.filter((command) => {
    const own = subject.guard({ table, identity: actor.identity }, command)
    if (withholdsNothing(own)) return false
    if (exemption(identity, table)) return true
    const borrowed = subject.guard(access, command)
    if (ignoresCaller(borrowed)) return !ignoresCaller(own)
    return (
      borrowed.permissive.length > 0 &&
      own.restrictive.some((clause) => !borrowed.restrictive.includes(clause))
    )
  })
}

function mend(
  subject: Subject,
  { actor, table }: Access,
  entry: Relation,
  reader: Relation,
  open: readonly Command[],
): string {
  if (subject.catalog.server.version < 15)
    return advice(
      'security_invoker needs PostgreSQL 15. Have the view filter by the context, or close it:',
      revoke(actor.identity, entry, open),
    )
  const statement = `alter view ${quoteRelation(reader)} set (security_invoker = true);`
  const lacking = [table, ...subject.index.relations(reader.view?.reads ?? [])].find(
    (read) => !may(actor.identity, read, 'select'),
  )
  return lacking
    ? advice(`Give the role its own privileges on ${displayRelation(lacking)}, and then:`, statement)
    : statement
}

export const viewBypassesRls: Rule = {
  name: 'view-bypasses-rls',
  severity: 'error',
  summary: 'A view, or a chain of views, reads a protected table with rights that skip its policies.',
  *judge(subject) {
    for (const access of subject.accesses) {
      const { actor, identity, table, views } = access
      const [entry, reader] = [views[0], views.at(-1)]
      if (!entry || !reader || !table.enabled || identity.name === actor.identity.name) continue
      if (views.some(({ kind }) => kind === 'materialized view')) continue

      const commands = widened(subject, access)
      const filter = subject.filteringView(access)
      // Its filter limits the rows that a statement finds, but only a check option limits those it writes.
      const open = commands.filter(
        (c) => !filter || (!filter.view?.checked && (c === 'insert' || c === 'update')),
      )
      const place = { ...at(access, entry), detail: displayRelation(table) }
      if (open.length > 0) {
        const why = exemption(identity, table) ?? 'has other policies'
        const onlyReads = open.join() === 'select'
        if (onlyReads && keepsToPublicRows(subject, access, reader)) continue
        yield {
          ...place,
          ...(onlyReads &&
            (soundsPublic(entry.name) || onlyCounts(subject, table, reader)) && { severity: 'warning' }),
          message: `${reader === entry ? 'The view' : displayRelation(reader)} uses ${displayRelation(table)} as ${displayName(identity.name)}, who ${why}, so ${displayName(actor.role)} can ${open.join(', ')} other tenants' rows through it.`,
          cause: {
            key: reader.id,
            message: `${displayRelation(reader)} uses protected tables as ${displayName(identity.name)}, who ${why}, so ${displayName(actor.role)} can reach other tenants' rows through it.`,
          },
          fix: mend(subject, access, entry, reader, open),
        }
      } else if (filter && !filter.view?.barrier && commands.length > 0) {
        yield {
          ...place,
          severity: 'warning',
          message: `${displayRelation(filter)} skips the policies of ${displayRelation(table)} and filters by the context itself, but without security_barrier a caller's own condition can run first and see other tenants' values.`,
          fix: `alter view ${quoteRelation(filter)} set (security_barrier = true);`,
        }
      }
    }
  },
}
