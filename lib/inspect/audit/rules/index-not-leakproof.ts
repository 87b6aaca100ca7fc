import { evaluate, isClosed } from '../../../analysis/expression/evaluate.js'
import { type Clause, type Guard, isAlwaysTrue, withholdsNothing } from '../../../analysis/guard.js'
import { displayName, sqlComment } from '../../../base/sql-text.js'
import type { Index, LeakyKey } from '../../../catalog/catalog.js'
import { compareText } from '../../../policy/security-state.js'
import { contextColumns } from '../index-use.js'
import { at, type Rule } from '../rule.js'

const KEYWORDS: Readonly<Record<string, string>> = { '~~': 'like', '~~*': 'ilike' }

/** PostgreSQL applies each restrictive policy in order of name, then the permissive ones. Nothing holds back the first. */
function firstClauses({ restrictive, permissive }: Guard): readonly Clause[] {
  const [first] = restrictive
    .filter((clause) => !isAlwaysTrue(clause))
    .sort((a, b) => compareText(a.policy.name, b.policy.name))
  return first ? [first] : permissive
}

/** What an index is still good for, if its key cannot be searched. */
function remainingUse(index: Index, key: LeakyKey): string | undefined {
  if (index.role !== 'plain') return 'It still keeps values unique.'
  return index.method === 'btree' && index.columns[key.place] ? 'It still serves ORDER BY.' : undefined
}

function remedy({ method }: Index, { operators }: LeakyKey): string {
  if (operators.length === 0)
    return 'Store the expression in a generated column, index that column, and filter by it.'
  if (method === 'btree' || method === 'hash')
    return 'Filter by a column whose type has leakproof operators, such as text or bigint, or index the tenant column first and this key second.'
  return 'Let an index on the tenant column narrow the search, or search in a security definer function that filters by the tenant itself.'
}

export const indexNotLeakproof: Rule = {
  name: 'index-not-leakproof',
  severity: 'warning',
  summary: 'Policies keep queries from using an index whose expression or operators are not leakproof.',
  *judge(subject) {
    for (const access of subject.filtered) {
      const { table, commands } = access
      // A statement with a filter reads columns, and so needs select.
      if (table.leakyKeys.length === 0 || !commands.includes('select')) continue
      const guard = subject.guard(access, 'select')
      if (withholdsNothing(guard) || isClosed(evaluate(guard.whole, 'any'))) continue
      const first = firstClauses(guard)

      for (const key of table.leakyKeys) {
        const index = table.indexes.find(({ id }) => id === key.index)
        // A B-tree serves its leading keys without the later ones, and an exclusion constraint is not made for queries.
        if (!index || index.role === 'exclusion' || (index.method === 'btree' && key.place > 0)) continue
        const [column, expression] = [index.columns[key.place], index.expressions[key.place] ?? '']
        const servesPolicy = first.some((clause) =>
          column
            ? contextColumns(clause.expression, table).includes(column)
            : clause.text.includes(expression.replace(/^\((.*)\)$/s, '$1')),
        )
        const text = column ? displayName(column) : expression
        // PostgreSQL matches a partial index's WHERE without running the filter, so a key that it fixes needs no search.
        if (servesPolicy || index.predicate?.includes(`(${text} = `)) continue

        const cause =
          key.operators.length > 0
            ? `with ${key.operators.map((operator) => KEYWORDS[operator] ?? operator).join(', ')} cannot use index ${displayName(index.name)}, because those operators are`
            : `cannot use index ${displayName(index.name)}, because that expression is`
        const use = remainingUse(index, key)
        yield {
          ...at(access, table),
          detail: index.name,
          ...(use && { severity: 'info' }),
          message: `A filter on ${text} ${cause} not leakproof and may not run before the policies.${use ? ` ${use}` : ''}`,
          fix: sqlComment(remedy(index, key)),
        }
      }
    }
  },
}
