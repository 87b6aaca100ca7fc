import { displayRoutine } from '../../../analysis/access/actor.js'
import { may } from '../../../analysis/access/privileges.js'
import { displayRelation } from '../../../base/sql-text.js'
import type { Relation, Routine } from '../../../catalog/catalog.js'
import type { WriteCommand } from '../sql/machine.js'
import type { Subject } from './subject.js'

/** A kind of statement that the attacker can send. */
export type Move =
  | { readonly is: 'select'; readonly relation: Relation }
  | { readonly is: WriteCommand; readonly relation: Relation }
  | { readonly is: 'call'; readonly routine: Routine }

export function describeMove(move: Move): string {
  if (move.is === 'call') return `a call of ${displayRoutine(move.routine)}`
  const words = {
    select: 'a select from',
    insert: 'an insert into',
    update: 'an update of',
    delete: 'a delete from',
  }
  return `${words[move.is]} ${displayRelation(move.relation)}`
}

/** A function with the caller's own rights and context can do nothing that the caller's statements cannot. */
function addsPower({ definer, settings, body, bound, fromExtension }: Routine, subject: Subject): boolean {
  const sets = settings.some((setting) => subject.settings.has(setting.toLowerCase().split('=')[0] ?? ''))
  // A body that was bound when it was created needs no use of the schemas that it names.
  return definer || (!fromExtension && (sets || bound || /\bset_config\b/i.test(body)))
}

export function movesOf(subject: Subject): Move[] {
  const { identity, model } = subject
  const statements = model.catalog.relations
    .filter(({ fromExtension }) => !fromExtension)
    .flatMap((relation) =>
      (['select', 'insert', 'update', 'delete'] as const)
        .filter(
          (command) =>
            subject.can(command, relation) && (command === 'select' || relation.kind !== 'materialized view'),
        )
        .map((is): Move => ({ is, relation })),
    )
  const calls = model.catalog.routines
    .filter((routine) => !/trigger$/.test(routine.returns) && addsPower(routine, subject))
    .filter((routine) => may(identity, routine, 'execute') && model.graph.uses(identity, routine.schema))
  return [...statements, ...calls.map((routine): Move => ({ is: 'call', routine }))]
}
