import { FALSE, implies, or, type Term, variablesOf } from '../logic/terms.js'
import type { Frame } from './machine.js'
import { type Cells, firstOf, type Row, type Rows, some, valuesOf, witness } from './value.js'

/** Any one of the rows, as a scalar subquery or `select … into` gives it, and whether there is one. */
export function pickRow(
  { names, rows, sorted }: Rows,
  { formula, run, vars }: Frame,
): { at: Cells; found: Term } {
  const present = rows.filter(({ guard }) => guard !== FALSE)
  const found = some(formula, present)
  const [only] = present
  if (run.world.bounded || !only || (present.length === 1 && only.vars.length === 0))
    return { at: firstOf(formula, present), found }
  // Unless they are sorted, the choice depends on nothing that the rows do not depend on.
  const used = variablesOf(
    ...present.flatMap(({ guard, at }) => [guard, ...valuesOf({ names, at }).map(({ term }) => term)]),
  )
  const own = present.flatMap((row) => row.vars)
  const outer = [...new Set([...used, ...(sorted ? vars : [])])].filter((variable) => !own.includes(variable))
  const switches = present.map(() => formula.fresh('Bool', outer))
  const picked = present.map((row, place): Row => {
    const one = witness(formula, row, outer)
    return { ...one, guard: formula.all(switches[place] as Term, one.guard) }
  })
  formula.axiom(switches.slice(0, 1), implies(found, or(...picked.map(({ guard }) => guard))))
  return { at: firstOf(formula, picked), found }
}
