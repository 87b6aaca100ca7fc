import { displayRoutine } from '../../../analysis/access/actor.js'
import { searchPathOf } from '../../../analysis/expression/expression-reader.js'
import { displayName, quoteIdentifier } from '../../../base/sql-text.js'
import { quoteRoutine } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'

export const definerSearchPath: Rule = {
  name: 'definer-search-path',
  severity: 'warning',
  summary: 'A callable security definer function has no fixed search_path.',
  *judge(subject) {
    for (const access of subject.routines) {
      const { routine, actor } = access
      if (!routine.definer || routine.searchPath !== null || routine.bound) continue
      // Left out of the path, the temporary schema would be searched first.
      const path = [...searchPathOf(routine).map(quoteIdentifier), 'pg_temp'].join(', ')
      yield {
        ...at(access, routine),
        detail: `(${routine.signature})`,
        message: `${displayRoutine(routine)} runs as ${displayName(routine.owner)} with its caller's search_path, so ${displayName(actor.role)} can put a table or an operator of its own in place of one that it names.`,
        cause: {
          key: routine.owner,
          message: `These functions run as ${displayName(routine.owner)} with their caller's search_path, so ${displayName(actor.role)} can put a table or an operator of its own in place of one that they name.`,
        },
        fix: `alter routine ${quoteRoutine(routine)} set search_path = ${path};`,
      }
    }
  },
}
