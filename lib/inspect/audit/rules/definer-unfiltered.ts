import { displayRoutine } from '../../../analysis/access/actor.js'
import { exemption, grantsOf, isFiltered } from '../../../analysis/access/privileges.js'
import { isContext } from '../../../analysis/expression/bindings.js'
import {
  type Expression,
  ownParts,
  partsOf,
  type Query,
  type Source,
} from '../../../analysis/expression/expression.js'
import { tellsCallersApart, unfilteredReads } from '../../../analysis/expression/unfiltered-reads.js'
import { ignoresCaller, withholdsNothing } from '../../../analysis/guard.js'
import { displayName, displayRelation, quoteRole, sqlComment } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { advice, lines, quoteRoutine } from '../fix-sql.js'
import { readsPublicRows } from '../public-reads.js'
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
  const isPublic = (query: Query, source: Source): boolean =>
    readsPublicRows(subject, actor.identity, query, source)
  const reads = unfilteredReads(body, asksCaller, isPublic)
  for (const view of reads) {
    if (view.kind === 'view')
      for (const table of unfilteredReads(subject.reader.view(view), asksCaller, isPublic)) reads.add(table)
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

/** Whether the function would still serve its caller the caller's own rows, if it ran with the caller's rights. */
function worksAsCaller(subject: Subject, { actor, routine }: RoutineAccess, body: Expression): boolean {
  const writes = /\b(insert|update|delete|merge)\b/i
  const isOpen = (table: Relation): boolean =>
    actor.can('select', table) &&
    (!isFiltered(actor.identity, table) ||
      subject.guard({ table, identity: actor.identity }, 'select').permissive.length > 0)
  return (
    !writes.test(routine.definition ?? '') &&
    ownParts(body).every(
      (part) => part.kind !== 'query' || part.sources.every(({ relation }) => !relation || isOpen(relation)),
    )
  )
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
          : !worksAsCaller(subject, access, body)
            ? advice(`Filter by the context, or revoke execute from ${holders.join(', ')}.`)
            : lines(
                sqlComment(`Filter by the context, revoke execute from ${holders.join(', ')}, or else:`),
                `alter routine ${quoteRoutine(routine)} security invoker;`,
              ),
      }
    }
  },
}
