import { displayRoutine } from '../../../analysis/access/actor.js'
import type { Identity } from '../../../analysis/access/identity.js'
import { isFiltered, owns } from '../../../analysis/access/privileges.js'
import { isContext } from '../../../analysis/expression/bindings.js'
import { evaluate, isClosed } from '../../../analysis/expression/evaluate.js'
import { type Expression, ownParts } from '../../../analysis/expression/expression.js'
import { unfilteredReads } from '../../../analysis/expression/unfiltered-reads.js'
import { withholdsNothing } from '../../../analysis/guard.js'
import { displayName, displayRelation } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { advice } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { RoutineAccess, Subject } from '../subject.js'

const CURE = 'Give it to a role that reads every row: one with BYPASSRLS, or the bypass role.'

const tablesIn = (body: Expression): Relation[] => [
  ...new Set(
    ownParts(body).flatMap((part) =>
      part.kind === 'query' ? part.sources.flatMap(({ relation }) => relation ?? []) : [],
    ),
  ),
]

function hidesRows(subject: Subject, identity: Identity, table: Relation): boolean {
  return isFiltered(identity, table) && !withholdsNothing(subject.guard({ table, identity }, 'select'))
}

/** The functions that the roles can call, that their policies call, or that their writes set off. */
function routinesInUse(subject: Subject): RoutineAccess[] {
  const triggered = subject.accesses.flatMap(({ actor, table, commands, path }) =>
    table.triggers
      .filter(
        (trigger) =>
          trigger.state === 'enabled' && trigger.commands.some((command) => commands.includes(command)),
      )
      .flatMap((trigger) => {
        const routine = subject.routineOf(trigger)
        return routine
          ? { actor, routine, inPolicy: false, path: [...path, `trigger ${trigger.name} runs it`] }
          : []
      }),
  )
  return [...subject.routines, ...triggered]
}

export const ownerFiltered: Rule = {
  name: 'owner-filtered',
  severity: 'warning',
  summary: 'FORCE hides rows from a security definer function, or from the refresh of a materialized view.',
  *judge(subject) {
    for (const access of routinesInUse(subject).filter(({ routine }) => routine.definer)) {
      const { routine } = access
      const owner = subject.graph.identity(routine.owner)
      const body = subject.reader.routine(routine)
      const wanted = unfilteredReads(body, isContext)
      // A function that belongs to some other role than the table's owner is meant to obey that role's policies.
      const tables = tablesIn(body)
        .filter((table) => owns(owner, table) && hidesRows(subject, owner, table))
        .filter(
          (table) =>
            wanted.has(table) ||
            isClosed(evaluate(subject.guard({ table, identity: owner }, 'select').whole, 'any')),
        )
      if (tables.length === 0) continue
      const names = tables.map(displayRelation).join(', ')
      const harm = `as ${displayName(owner.name)}, but FORCE applies the policies of ${names} to that owner too, so rows are missed with no error.`
      yield {
        ...at(access, routine),
        detail: `(${routine.signature})`,
        message: `${displayRoutine(routine)} runs ${harm}`,
        fix: advice(`${CURE} If the caller's rows are all it needs, make it security invoker.`),
        cause: { key: harm, message: `These functions run ${harm}` },
      }
    }

    // The view may be served through another, so it counts whether or not the role can name it.
    for (const view of subject.catalog.relations.filter(({ kind }) => kind === 'materialized view')) {
      const owner = subject.graph.identity(view.owner)
      const read = new Set(tablesIn(subject.reader.view(view)))
      for (const inner of read) {
        const readsAsOwner = inner.kind === 'view' && (inner.view?.invoker || inner.owner === view.owner)
        if (readsAsOwner) for (const table of tablesIn(subject.reader.view(inner))) read.add(table)
      }
      const tables = [...read].filter((table) => hidesRows(subject, owner, table))
      if (tables.length === 0) continue
      for (const actor of subject.actors) {
        yield {
          ...at({ actor, path: actor.path }, view),
          message: `A refresh runs as ${displayName(owner.name)}, to whom the policies of ${tables.map(displayRelation).join(', ')} apply, so it stores no rows or one tenant's, with no error.`,
          fix: advice(CURE),
        }
      }
    }
  },
}
