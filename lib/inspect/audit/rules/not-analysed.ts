import { displayRoutine } from '../../../analysis/access/actor.js'
import { partsOf } from '../../../analysis/expression/expression.js'
import { runsDynamicSql } from '../../../analysis/expression/routine-text.js'
import { sqlComment } from '../../../base/sql-text.js'
import type { Routine } from '../../../catalog/catalog.js'
import { at, type Rule } from '../rule.js'
import type { Subject } from '../subject.js'

function obstacle(subject: Subject, routine: Routine): string {
  if (!routine.definition) return `is written in ${routine.language}`
  if (subject.reader.routine(routine).kind === 'unreadable') return 'has a body that the parser refuses'
  return runsDynamicSql(routine.definition) ? 'runs dynamic SQL' : 'calls code that cannot be followed'
}

export const notAnalysed: Rule = {
  name: 'not-analysed',
  severity: 'info',
  summary: 'A security definer function, or one that a policy calls, has code that the audit cannot follow.',
  *judge(subject) {
    for (const access of subject.routines) {
      const { routine, inPolicy } = access
      if (!inPolicy && !routine.definer) continue
      if (!partsOf(subject.reader.routine(routine)).some(({ kind }) => kind === 'unreadable')) continue
      yield {
        ...at(access, routine),
        detail: `(${routine.signature})`,
        message: `${displayRoutine(routine)} ${obstacle(subject, routine)}, so the audit cannot tell which rows it exposes.`,
        fix: sqlComment('Review it, then ignore this finding with a reason.'),
      }
    }
  },
}
