import { displayRoutine } from '../../../analysis/access/actor.js'
import { exemption, grantsOf } from '../../../analysis/access/privileges.js'
import { isContext } from '../../../analysis/expression/bindings.js'
import { type Expression, partsOf } from '../../../analysis/expression/expression.js'
import { tellsCallersApart, unfilteredReads } from '../../../analysis/expression/unfiltered-reads.js'
import { ignoresCaller, withholdsNothing } from '../../../analysis/guard.js'
import { displayName, displayRelation, quoteRole, sqlComment } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { lines, quoteRoutine } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { RoutineAccess, Subject } from '../subject.js'

/** Inside the function, `current_user` is its owner whoever calls. */
function asksCaller(part: Expression): boolean {
  return part.kind === 'user' ? part.name === 'SVFOP_SESSION_USER' : isContext(part)
}

/** Such as `if not is_admin() then raise`, which guards all that follows. */
function checksCaller(body: Expression): boolean {
  return partsOf(body).some(
    (part) =>
      part.kind === 'and' && part.exit && part.args.some((guard) => tellsCallersApart(guard, asksCaller)),
  )
}

function exposed(subject: Subject, { actor, routine }: RoutineAccess, body: Expression): Relation[] {
  const owner = subject.graph.identity(routine.owner)
  const reads = unfilteredReads(body, asksCaller)
  for (const view of reads) {
    if (view.kind === 'view')
      for (const table of unfilteredReads(subject.reader.view(view), asksCaller)) reads.add(table)
  }
  return [...reads].filter((table) => {
    if (!table.enabled) return false
    const own = subject.guard({ table, identity: actor.identity }, 'select')
    if (withholdsNothing(own)) return false
    return (
      exemption(owner, table) ||
      (ignoresCaller(subject.guard({ table, identity: owner }, 'select')) && !ignoresCaller(own))
    )
  })
}

export const definerUnfiltered: Rule = {
  name: 'definer-unfiltered',
  severity: 'warning',
  summary:
    'A callable security definer function reads a protected table as an exempt owner, with no filter on the context.',
  *judge(subject) {
    for (const access of subject.routines) {
      const { actor, routine, inPolicy } = access
      if (!routine.definer || !actor.canCall(routine)) continue
      const body = subject.reader.routine(routine)
      const tables = checksCaller(body) ? [] : exposed(subject, access, body)
      if (tables.length === 0) continue
      const holders = grantsOf(actor.identity, routine, 'execute').map(({ role }) => quoteRole(role))
      yield {
        ...at({ actor, path: actor.pathToRoutine(routine) }, routine),
        detail: `(${routine.signature})`,
        message: `${displayRoutine(routine)} runs as ${displayName(routine.owner)} and reads ${tables.map(displayRelation).join(', ')} with no policy and no filter on the context, so ${displayName(actor.role)} can reach any tenant's rows through it.`,
        fix: inPolicy
          ? sqlComment(
              'A policy calls it, so have it read the context itself, or move it to a schema that the role cannot use.',
            )
          : lines(
              sqlComment(`Filter by the context, revoke execute from ${holders.join(', ')}, or else:`),
              `alter routine ${quoteRoutine(routine)} security invoker;`,
            ),
      }
    }
  },
}
