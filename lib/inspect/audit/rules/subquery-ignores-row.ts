import { bindingsOf, rowColumns, selfComparisons } from '../../../analysis/expression/bindings.js'
import { partsOf, unwrap } from '../../../analysis/expression/expression.js'
import { type Lookup, lookupsOf } from '../../../analysis/expression/lookups.js'
import { waysOf } from '../../../analysis/expression/ways.js'
import { withholdsNothing } from '../../../analysis/guard.js'
import { isUniqueAlone } from '../../../analysis/keys.js'
import { TENANT_NAME, tenantBindings } from '../../../analysis/tenancy.js'
import { displayName, displayRelation } from '../../../base/sql-text.js'
import { advice } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** The columns by which the subquery should have been joined to the row: its own, and the row's. */
function missingJoin(subject: Subject, access: Access, lookup: Lookup): [string, string] | undefined {
  const { table } = access
  const { table: other, identity, granting } = lookup
  const bound = tenantBindings(subject, { table: other, identity: access.identity }).filter(
    ({ direct }) => direct,
  )
  const callers = [...identity, ...bound.map(({ column }) => column)]
  // The caller's own row, such as its profile, says what the caller is and not which rows are its own.
  const isCallersRow = callers.some((column) => isUniqueAlone(other, column))
  if (other === table || (isCallersRow && lookup.query.conditions.length > 0)) return undefined

  const toParent = table.foreignKeys.find(({ target }) => target === other.id)
  if (toParent) {
    const isPicked = toParent.targetColumns.some((column) => granting.includes(column))
    const isPublic =
      identity.length === 0 && withholdsNothing(subject.guard({ ...access, table: other }, 'select'))
    return isPicked || isPublic ? undefined : [`${toParent.targetColumns[0]}`, `${toParent.columns[0]}`]
  }
  // A membership table has a column for the team, which the row has too.
  const users = other.foreignKeys
    .filter(({ columns }) => columns.some((name) => callers.includes(name)))
    .map(({ target }) => target)
  const keys = other.foreignKeys.filter(({ target }) => !users.includes(target))
  const pairs = keys.flatMap(({ target, columns, targetColumns }) => {
    const own =
      target === table.id ? targetColumns : table.foreignKeys.find((key) => key.target === target)?.columns
    return own ? [[`${columns[0]}`, `${own[0]}`] as [string, string]] : []
  })
  const named = other.columns
    .filter(({ name }) => TENANT_NAME.test(name) || /^(team|account|company|project|group)_?id$/i.test(name))
    .filter(({ name }) => table.columns.some((column) => column.name === name))
    .map(({ name }): [string, string] => [name, name])
  return [...pairs, ...named].find(([column]) => !identity.includes(column) && !granting.includes(column))
}

export const subqueryIgnoresRow: Rule = {
  name: 'subquery-ignores-row',
  severity: 'error',
  summary: "A policy's subquery is not joined to the row, so it holds for all rows or for none.",
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const guard of subject.guards(access)) {
        for (const way of waysOf(guard.whole).filter((terms) => terms.flatMap(bindingsOf).length === 0)) {
          for (const term of way) {
            const query = unwrap(term)
            if (query.kind !== 'query' || query.form !== 'exists') continue
            // The rule self-comparison reports a join that was written and went astray.
            if (rowColumns(query).length > 0 || selfComparisons(query).length > 0) continue
            const lookup = lookupsOf(query).find((candidate) => candidate.query === query)
            const join = lookup && query.sources.length === 1 && missingJoin(subject, access, lookup)
            const clause = [...guard.permissive, ...guard.restrictive].find(({ expression }) =>
              partsOf(expression).includes(term),
            )
            if (!lookup || !join || !clause) continue
            const condition = `${displayName(lookup.source.alias)}.${displayName(join[0])} = ${displayName(access.table.name)}.${displayName(join[1])}`
            yield {
              ...at(access, access.table),
              // A test of a rank may be meant for staff who serve all tenants.
              ...(lookup.ranks.length > 0 &&
                !access.table.foreignKeys.some(({ target }) => target === lookup.table.id) && {
                  severity: 'warning',
                }),
              detail: clause.policy.name,
              message: `Policy "${clause.policy.name}" looks up ${displayRelation(lookup.table)} without naming the row, so one match there lets ${displayName(access.actor.role)} ${guard.command} every tenant's rows.`,
              fix: advice(`Join the subquery to the row, as with ${condition}.`),
            }
          }
        }
      }
    }
  },
}
