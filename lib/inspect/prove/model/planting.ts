import type { Relation } from '../../../catalog/catalog.js'
import { and, FALSE, not, or, type Term } from '../logic/terms.js'
import { cellOf } from '../sql/constraints.js'
import { forRow, type State, type StoredRow, type World } from '../sql/machine.js'
import { allows } from '../sql/read.js'
import { isForeign, isOwn } from './sides.js'
import type { Stage } from './stage.js'

/** Whether a row that the attacker wrote is one that it must not leave with the second tenant. */
export function isPlanted(
  table: Relation,
  row: StoredRow,
  stage: Stage,
  state: State,
  world: World = stage,
): Term {
  const { subject, formula } = stage
  const { pointers, persons, declared } = subject.tenancy(table)
  const cell = (name: string): ReturnType<typeof cellOf> => cellOf(table, row.at, name)
  const sees = (who: 'attacker' | 'second'): Term =>
    subject.can('select', table)
      ? allows(table, 'select', 'using', row.at, forRow(stage.frame(state, who, world), row))
      : FALSE
  const outside = or(...declared.map((name) => not(isOwn(formula, cell(name)))))
  const foreign = (names: readonly string[]): Term =>
    or(...names.map((name) => isForeign(formula, cell(name))))
  // Users write to each other, so a row that names one is with them only if it names nothing of its writer's.
  const theirs = or(
    foreign(pointers.filter((name) => !persons.includes(name))),
    and(foreign(persons), ...pointers.map((name) => not(isOwn(formula, cell(name))))),
  )
  const hidden = and(theirs, not(sees('attacker')))
  // A replay has to show the row to the second, which a proof of a boundary does not ask.
  return stage.bounded ? and(or(outside, hidden), sees('second')) : or(outside, and(hidden, sees('second')))
}
