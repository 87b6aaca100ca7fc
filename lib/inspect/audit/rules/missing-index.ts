import { displayName, displayNames, quoteIdentifier, quoteRelation } from '../../../base/sql-text.js'
import { compareRelations, type RelationName } from '../../../policy/security-state.js'
import { lines } from '../fix-sql.js'
import { contextColumns, fullScan, isIndexed, usesIndex } from '../index-use.js'
import { at, type Fault, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** A membership is looked up by its user, and a child by its parent. No comparison in the table's policies shows that. */
function* judgeDeclared({ registry }: Subject, access: Access): Iterable<Fault> {
  const { table } = access
  const isOurs = (declared: { table: RelationName }): boolean => compareRelations(declared.table, table) === 0
  const keys = registry?.parents.filter(isOurs).map(({ column }) => column) ?? []
  const needed = [
    ...(registry?.memberships.filter(isOurs) ?? []).map(({ user }) => ({
      column: user,
      harm: "each statement that asks for the caller's memberships scans them all",
    })),
    ...(keys.some((column) => isIndexed(table, column)) ? [] : keys.slice(0, 1)).map((column) => ({
      column,
      harm: "a read of one parent's children scans every tenant's rows",
    })),
  ]
  for (const { column, harm } of needed.filter(({ column }) => !isIndexed(table, column))) {
    yield {
      ...at(access, table),
      detail: column,
      message: `No index starts with ${displayName(column)}, so ${harm}.`,
      fix: `create index on ${quoteRelation(table)} (${quoteIdentifier(column)});`,
    }
  }
}

export const missingIndex: Rule = {
  name: 'missing-index',
  severity: 'warning',
  summary: 'No index starts with the column that a policy compares with the context.',
  *judge(subject) {
    for (const access of subject.filtered) {
      yield* judgeDeclared(subject, access)
      const { table } = access
      const scan = fullScan(subject, access)
      if (!scan) continue
      const boundaries = scan.guard.restrictive.flatMap(({ expression }) => contextColumns(expression, table))
      const lacking = [...new Set([...boundaries, ...scan.columns])].filter(
        (column) => !isIndexed(table, column),
      )
      // The fewest indexes that would do.
      const columns = [...lacking.map((column) => [column]), lacking].find((added) =>
        usesIndex(scan.guard.whole, table, (column) => added.includes(column) || isIndexed(table, column)),
      )
      if (!columns) continue
      const method = (column: string): string =>
        table.columns.some(({ name, type }) => name === column && /\[\]$|^jsonb$/.test(type))
          ? 'using gin '
          : ''
      yield {
        ...at(access, table),
        message: `No index starts with ${displayNames(columns)}, so a read with no filter of its own scans every tenant's rows.`,
        cause: {
          key: columns.join(),
          message: `No index of these tables starts with ${displayNames(columns)}, so a read with no filter of its own scans every tenant's rows.`,
        },
        fix: lines(
          ...columns.map(
            (column) =>
              `create index on ${quoteRelation(table)} ${method(column)}(${quoteIdentifier(column)});`,
          ),
        ),
      }
    }
  },
}
