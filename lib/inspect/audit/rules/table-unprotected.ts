import { owns } from '../../../analysis/access/privileges.js'
import { ownParts, partsOf } from '../../../analysis/expression/expression.js'
import { isMigratorTable } from '../../../analysis/migrator-tables.js'
import { boundaryColumns } from '../../../analysis/tenant-columns.js'
import { displayName, displayRelation, quoteRelation, sqlComment } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { advice, enableRls, lines, revoke } from '../fix-sql.js'
import { newCondition } from '../owner-condition.js'
import { allBindings, callerColumn, ownedParents } from '../row-owner.js'
import { at, type Fault, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** For each table that a trigger fills with values from tenants' rows, which trigger that is. */
function triggerCopies(subject: Subject): Map<Relation, string> {
  const copies = new Map<Relation, string>()
  for (const table of subject.catalog.relations.filter(
    ({ enabled, triggers }) => enabled && triggers.length > 0,
  )) {
    if (allBindings(subject, table).length === 0) continue
    for (const trigger of table.triggers.filter(({ state }) => state === 'enabled')) {
      for (const part of ownParts(subject.triggerBody(trigger))) {
        if (part.kind !== 'query' || !part.insert) continue
        const values = [...part.insert.values.values()].flatMap(partsOf)
        if (values.some((value) => value.kind === 'other' && value.given === 'row'))
          copies.set(part.insert.table, `the trigger ${trigger.name} on ${displayRelation(table)}`)
      }
    }
  }
  return copies
}

/** Row-level security on a table that policies look up would change what they find. */
function lookedUp(subject: Subject): Set<Relation | undefined> {
  const parts = subject.catalog.relations
    .flatMap((table) => subject.clauses(table))
    .flatMap(({ expression }) => partsOf(expression))
  return new Set(
    parts.flatMap((part) => (part.kind === 'query' ? part.sources.map(({ relation }) => relation) : [])),
  )
}

function protect(subject: Subject, access: Access, isLookedUp: boolean): string {
  const { table, views, identity, actor } = access
  const [view] = views
  if (view)
    return advice(
      'Have the view filter by the context, or close it:',
      revoke(actor.identity, view, actor.commands(view)),
    )
  if (table.kind !== 'table')
    return advice(
      'A foreign table can have no policies. Serve it through a view that filters by the context.',
    )
  if (subject.registry)
    return advice('Declare it with isolateBy, or with isolateThrough if its parent holds the tenant.')
  const condition = newCondition(subject, access)
  if (condition === undefined)
    return advice('Enable row-level security, with a policy that ties each row to its owner.')
  const statements = [
    owns(identity, table)
      ? enableRls(table)
      : `alter table ${quoteRelation(table)} enable row level security;`,
    `create policy "owner" on ${quoteRelation(table)} using (${condition});`,
  ]
  return isLookedUp
    ? advice('Policies look this table up, so see that they still find their rows after:', ...statements)
    : lines(sqlComment('Rows that have no owner will be hidden from everyone.'), ...statements)
}

type Reason = Pick<Fault, 'severity'> & { readonly text: string; readonly fix?: string }

/** Why the table should have row-level security, by the strongest sign. */
function reasonFor(
  subject: Subject,
  access: Access,
  isDeclared: boolean,
  copier: string | undefined,
): Reason | undefined {
  const { table, commands, views } = access
  const boundaries = boundaryColumns(subject.registry?.boundaries ?? [])
  const column = isDeclared
    ? table.columns.find(({ name }) => boundaries.has(name))?.name
    : subject.tenantColumn(table)
  const filled = callerColumn(subject, table)
  const holds =
    column === undefined
      ? filled && `holds ${displayName(filled.name)}, which defaults to the caller,`
      : `holds the tenant column ${displayName(column)}`
  const [owned] = views.length === 0 ? ownedParents(subject, table) : []
  const refers = owned && `refers to tenants' rows of ${displayRelation(owned.parent)}`

  if (holds && !isDeclared) return { text: holds }
  if (refers && commands.some((command) => command !== 'select')) return { text: refers }
  if (copier && commands.includes('select')) {
    const fix = advice(
      `Have ${copier} record the tenant too, and protect the table by it. Or else:`,
      revoke(access.identity, table, ['select']),
    )
    return { text: `is filled from tenants' rows by ${copier}`, fix }
  }
  if (isDeclared) {
    const fix = advice('Declare it with isolateBy, unless every tenant is meant to share its rows.')
    return holds ? { severity: 'warning', text: holds, fix } : undefined
  }
  if (subject.registry && views.length === 0 && !isMigratorTable(table))
    return {
      text: 'is not in the registry',
      fix: advice('Declare it with policies or as unprotected(), or revoke it from the role.'),
    }
  return refers ? { severity: 'warning', text: refers } : undefined
}

export const tableUnprotected: Rule = {
  name: 'table-unprotected',
  severity: 'error',
  summary: "A table has no row-level security, while it holds tenants' rows or is undeclared.",
  *judge(subject) {
    const copies = triggerCopies(subject)
    const read = lookedUp(subject)
    for (const access of subject.accesses) {
      const { table, actor, commands, views } = access
      if (table.enabled || table.policies.length > 0 || table.fromExtension) continue
      const family = [table, ...subject.index.ancestors(table)]
      const declared = family.flatMap((member) => subject.declared(member) ?? [])
      // The rules rls-disabled and partition-exposed report these.
      if ([...family, ...declared].some(({ enabled }) => enabled)) continue
      // A view can filter a table that has no policies, and a declared parent speaks for its partitions.
      if ((views.length > 0 && subject.filteringView(access)) || (declared.length > 0 && family.length > 1))
        continue

      const reason = reasonFor(subject, access, declared.length > 0, copies.get(table))
      if (!reason) continue
      const state = declared.length > 0 ? 'is declared unprotected()' : 'has no row-level security'
      yield {
        ...at(access, table),
        ...(reason.severity && { severity: reason.severity }),
        message: `The table ${reason.text} and ${state}, so ${displayName(actor.role)} can ${commands.join(', ')} any of its rows.`,
        fix: reason.fix ?? protect(subject, access, read.has(table)),
      }
    }
  },
}
