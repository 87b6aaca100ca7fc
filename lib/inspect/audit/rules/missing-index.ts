import { displayNames, quoteIdentifier, quoteRelation } from '../../../base/sql-text.js'
import { lines } from '../fix-sql.js'
import { contextColumns, fullScan, isIndexed, usesIndex } from '../index-use.js'
import { at, type Rule } from '../rule.js'

export const missingIndex: Rule = {
  name: 'missing-index',
  severity: 'warning',
  summary: 'No index starts with the column that a policy compares with the context.',
  *judge(subject) {
    for (const access of subject.filtered) {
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
