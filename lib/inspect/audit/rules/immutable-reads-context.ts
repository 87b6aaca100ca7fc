import { displayRoutine } from '../../../analysis/access/actor.js'
import { partsOf } from '../../../analysis/expression/expression.js'
import { quoteRoutine } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'

export const immutableReadsContext: Rule = {
  name: 'immutable-reads-context',
  severity: 'error',
  summary: 'An IMMUTABLE function reads the context.',
  *judge(subject) {
    const settings = subject.contextSettings()
    for (const access of subject.routines) {
      const { routine, inPolicy } = access
      if (!routine.immutable) continue
      const reads = partsOf(subject.reader.routine(routine)).some((part) =>
        part.kind === 'setting' && part.name
          ? settings.has(part.name)
          : inPolicy && ['setting', 'user'].includes(part.kind),
      )
      if (!reads) continue
      yield {
        ...at(access, routine),
        detail: `(${routine.signature})`,
        message: `${displayRoutine(routine)} reads the context but is IMMUTABLE, so a cached plan keeps its first result and serves one tenant's rows to the next.`,
        fix: `alter function ${quoteRoutine(routine)} stable;`,
      }
    }
  },
}
