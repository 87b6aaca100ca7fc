import { dependsOnCaller, isRowColumn } from '../../../analysis/expression/bindings.js'
import { partsOf, unwrap } from '../../../analysis/expression/expression.js'
import { isOpenToAll, waysOf } from '../../../analysis/expression/ways.js'
import { SECRET_NAME } from '../../../analysis/keys.js'
import { displayName } from '../../../base/sql-text.js'
import { advice } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'

const LINK_NAME = /link|shar|invit|code|password|(^|_)key$/i

export const secretNotCompared: Rule = {
  name: 'secret-not-compared',
  severity: 'warning',
  summary: 'A policy shows every row that has a share link or a token, without asking for it.',
  *judge(subject) {
    for (const access of subject.filtered.filter(({ commands }) => commands.includes('select'))) {
      const { table, actor } = access
      const { whole, permissive } = subject.guard(access, 'select')
      if (!dependsOnCaller(whole)) continue
      for (const term of waysOf(whole).filter(isOpenToAll).flat()) {
        const test = unwrap(term)
        const [operand] = test.kind === 'operator' && test.name === 'IS_NOT_NULL' ? test.args : []
        const column =
          operand && isRowColumn(operand) && table.columns.find(({ name }) => name === operand.name)
        if (!column || /^(time|date|bool)/.test(column.baseType)) continue
        const clause = permissive.find(({ expression }) => partsOf(expression).includes(term))
        if (!clause || !(SECRET_NAME.test(column.name) || LINK_NAME.test(column.name))) continue
        const name = displayName(column.name)
        yield {
          ...at(access, table),
          detail: clause.policy.name,
          message: `Policy "${clause.policy.name}" asks only that "${name} is not null", so ${displayName(actor.role)} can list every tenant's rows that have one, without knowing it.`,
          fix: advice(
            `Compare ${name} with a value that the caller presents in the context, unless these rows are meant to be public.`,
          ),
        }
      }
    }
  },
}
