/** A term of SMT-LIB. `$1` is a symbol of a `Formula`, and `?1` a variable that ranges over rows. */
export type Term = string

export const TRUE: Term = 'true'
export const FALSE: Term = 'false'

const NUMERAL = /^(\d+|\(- \d+\))$/

export function numeral(value: number | bigint): Term {
  return value < 0 ? `(- ${-value})` : `${value}`
}

function connect(name: string, unit: Term, zero: Term, terms: readonly Term[]): Term {
  const kept = [...new Set(terms)].filter((term) => term !== unit)
  if (kept.includes(zero)) return zero
  return kept.length > 1 ? `(${name} ${kept.join(' ')})` : (kept[0] ?? unit)
}

export function and(...terms: Term[]): Term {
  return connect('and', TRUE, FALSE, terms)
}

export function or(...terms: Term[]): Term {
  return connect('or', FALSE, TRUE, terms)
}

export function not(term: Term): Term {
  if (term === TRUE || term === FALSE) return term === TRUE ? FALSE : TRUE
  return term.startsWith('(not ') ? term.slice(5, -1) : `(not ${term})`
}

export function implies(premise: Term, conclusion: Term): Term {
  return or(not(premise), conclusion)
}

export function equal(left: Term, right: Term): Term {
  if (left === right) return TRUE
  return NUMERAL.test(left) && NUMERAL.test(right) ? FALSE : `(= ${left} ${right})`
}

export function ite(condition: Term, then: Term, otherwise: Term): Term {
  if (condition === TRUE || then === otherwise) return then
  if (condition === FALSE) return otherwise
  if (then === TRUE || then === FALSE) {
    return then === TRUE ? or(condition, otherwise) : and(not(condition), otherwise)
  }
  if (otherwise === TRUE || otherwise === FALSE) return ite(not(condition), otherwise, then)
  return `(ite ${condition} ${then} ${otherwise})`
}

export function between(low: Term, term: Term, high: Term): Term {
  return `(<= ${low} ${term} ${high})`
}

export function apply(name: string, args: readonly Term[]): Term {
  return args.length > 0 ? `(${name} ${args.join(' ')})` : name
}

/** A quantifier always stands behind a symbol, so every variable in a term's text is free. */
export function variablesOf(...terms: Term[]): string[] {
  return [...new Set(terms.join(' ').match(/\?\d+/g))]
}

export function symbolsOf(term: Term): string[] {
  return term.match(/\$\d+/g) ?? []
}

export function substitute(term: Term, terms: ReadonlyMap<string, Term>): Term {
  return term.replace(/\?\d+/g, (variable) => terms.get(variable) ?? variable)
}
