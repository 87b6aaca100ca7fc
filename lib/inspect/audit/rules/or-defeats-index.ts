import { partsOf } from '../../../analysis/expression/expression.js'
import { displayNames, sqlComment } from '../../../base/sql-text.js'
import { BYPASS_SETTING } from '../../../context/context-field.js'
import { contextColumns, fullScan, isIndexed, usesIndex } from '../index-use.js'
import { at, type Rule } from '../rule.js'

export const orDefeatsIndex: Rule = {
  name: 'or-defeats-index',
  severity: 'warning',
  summary: "An OR keeps reads from using the index on a policy's column.",
  *judge(subject) {
    for (const access of subject.filtered) {
      const scan = fullScan(subject, access)
      // If indexes on these columns would do, it is for missing-index.
      if (
        !scan ||
        usesIndex(
          scan.guard.whole,
          access.table,
          (column) => scan.columns.includes(column) || isIndexed(access.table, column),
        )
      )
        continue
      const bypass = partsOf(scan.guard.whole).some(
        (part) => part.kind === 'setting' && part.name === BYPASS_SETTING,
      )
      const fenced = scan.guard.restrictive.some(
        ({ expression }) => contextColumns(expression, access.table).length > 0,
      )
      yield {
        ...at(access, access.table),
        message: `The policies OR the condition on ${displayNames(scan.columns)} with one that no index answers, so a read with no filter of its own scans every tenant's rows.`,
        cause: {
          key: bypass ? 'bypass' : `${scan.columns.join()}${fenced ? ' restrictive' : ''}`,
          message: `The policies of these tables OR a condition on the context with one that no index answers, so a read with no filter of its own scans every tenant's rows.`,
        },
        fix: sqlComment(
          bypass
            ? "Use `bypass: { role }` in place of `bypass: 'setting'`."
            : fenced
              ? 'The OR is inside a restrictive policy, as that of `alsoVisible` is. Have each branch compare an indexed column with a value, and write `in (select …)` as `= any(array(select …))`. Or give each query a filter of its own on an indexed column.'
              : 'Put the tenant in a restrictive policy, index the column of each branch, or give the other branch to a role of its own.',
        ),
      }
    }
  },
}
