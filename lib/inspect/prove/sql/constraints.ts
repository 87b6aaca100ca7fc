import { isColumnKey, keyColumns } from '../../../analysis/keys.js'
import { remember } from '../../../analysis/remember.js'
import type { ForeignKey, Relation } from '../../../catalog/catalog.js'
import { rulesOf } from '../../../sandbox/rows/blueprint.js'
import { and, equal, not, type Term } from '../logic/terms.js'
import type { Frame } from './machine.js'
import { storedValue } from './read.js'
import { type Cells, isFalse, match, NULL, type Value } from './value.js'

const placesOf = remember(({ columns }: Relation) => new Map(columns.map(({ name }, place) => [name, place])))

export function cellOf(table: Relation, at: Cells, name: string): Value {
  const place = placesOf(table).get(name)
  return place === undefined ? NULL : at(place)
}

/** The unique keys that hold after every row. */
export function keysOf(table: Relation): string[][] {
  return table.indexes.filter((index) => isColumnKey(index) && !index.deferrable).map(keyColumns)
}

export function sameKey(table: Relation, columns: readonly string[], a: Cells, b: Cells): Term {
  return and(...columns.map((name) => match(cellOf(table, a, name), cellOf(table, b, name))))
}

export function refersTo(
  child: Relation,
  at: Cells,
  key: ForeignKey,
  parent: Relation,
  parentAt: Cells,
): Term {
  const pairs = key.columns.map((name, place) =>
    match(cellOf(child, at, name), cellOf(parent, parentAt, key.targetColumns[place] as string)),
  )
  return and(...pairs)
}

export function isFilled(table: Relation, at: Cells, columns: readonly string[]): Term {
  return and(...columns.map((name) => not(cellOf(table, at, name).isNull)))
}

export function differs(a: Value, b: Value): Term {
  return not(and(equal(a.isNull, b.isNull), equal(a.term, b.term)))
}

/** The check constraints on columns that matter, where they are modelled exactly. */
export function passesChecks(table: Relation, at: Cells, frame: Frame): Term {
  const { formula, run } = frame
  const tests = rulesOf(table).checks.flatMap(({ column, expression }) => {
    if (column !== null || / NOT VALID$|\w\(/.test(expression.replace(/ANY \(/g, ''))) return []
    let idle = false
    const watched: Cells = (place) => {
      idle ||= !run.schema.matters(table, table.columns[place]?.name ?? '')
      return at(place)
    }
    const count = formula.guessCount
    const passes = not(isFalse(storedValue(expression, table, watched, frame)))
    const exact = formula.guessCount === count
    formula.guessCount = count
    return exact && !idle ? passes : []
  })
  return formula.all(...tests)
}
