import { fitsType, isText, type SampleType } from '../../../sandbox/rows/sample-values.js'
import type { Formula } from '../logic/formula.js'
import { and, apply, between, equal, FALSE, not, numeral, or, type Term, TRUE } from '../logic/terms.js'
import type { Value } from '../sql/value.js'

/** Whose a key or a row is: the attacker's tenant's, the other tenant's, or neither's. No row holds a `NEW` key yet. */
export const [FIRST, SECOND, NOBODY, NEW] = ['1', '2', '3', '4'] as const

/** In a search, an integer between these stands for a value that the replay makes up. */
export const MADE_UP: readonly [number, number] = [11_000, 19_000]

export function sideOf(formula: Formula, term: Term): Term {
  return apply(formula.function('side', ['Int'], 'Int'), [term])
}

export function isForeign(formula: Formula, { isNull, term }: Value): Term {
  return and(not(isNull), between(SECOND, sideOf(formula, term), NOBODY))
}

export function isOwn(formula: Formula, value: Value): Term {
  return and(not(value.isNull), not(isForeign(formula, { ...value, isNull: FALSE })))
}

/** A token or a hash that the attacker was never shown. */
export function isHidden(formula: Formula, term: Term): Term {
  return apply(formula.function('hidden', ['Int'], 'Bool'), [term])
}

export function isMadeUp(term: Term): Term {
  return between(numeral(MADE_UP[0]), term, numeral(MADE_UP[1]))
}

/** In a search, that the replay can turn the integer into a value of the type. */
export function isSpellable(formula: Formula, term: Term, type: SampleType): Term {
  const element = { ...type, array: false }
  if (type.labels?.length) return or(...type.labels.map((label) => equal(term, formula.code(label))))
  if (type.name === 'bool') return between('0', term, '1')
  if (/^(int[248]|date|timestamp(tz)?)$/.test(type.name))
    return between(numeral(-MADE_UP[1]), term, numeral(MADE_UP[1]))
  if (isText(element)) return or(isMadeUp(term), formula.isConstant(term))
  return type.name === 'uuid'
    ? or(
        isMadeUp(term),
        formula.isConstant(term, (text) => fitsType(element, text)),
      )
    : TRUE
}
