import { displayRoutine } from '../../../analysis/access/actor.js'
import { partsOf } from '../../../analysis/expression/expression.js'
import { sqlComment } from '../../../base/sql-text.js'
import { at, type Rule } from '../rule.js'

export const notAnalysed: Rule = {
  name: 'not-analysed',
  severity: 'info',
  summary: 'A security definer function, or one that a policy calls, has code that the audit cannot follow.',
  *judge(subject) {
    for (const access of subject.routines) {
      const { routine, inPolicy } = access
      if (!inPolicy && !routine.definer) continue
      if (!partsOf(subject.reader.routine(routine)).some(({ kind }) => kind === 'unreadable')) continue
      const why = routine.definition
        ? 'runs dynamic SQL or other code that cannot be followed'
        : `is written in ${routine.language}`
      yield {
        ...at(access, routine),
        detail: `(${routine.signature})`,
        message: `${displayRoutine(routine)} ${why}, so the audit cannot tell which rows it exposes.`,
        fix: sqlComment('Review it, then ignore this finding with a reason.'),
      }
    }
  },
}
