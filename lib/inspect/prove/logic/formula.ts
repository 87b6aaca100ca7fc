import {
  and,
  apply,
  between,
  equal,
  FALSE,
  not,
  numeral,
  or,
  symbolsOf,
  type Term,
  TRUE,
  variablesOf,
} from './terms.js'

export type Sort = 'Bool' | 'Int' | 'Row'

/** A longer term gets a name, so that using it twice does not double the text. */
const MAX_INLINE = 100
/** Above every bigint. Texts are numbered from here, and a text that spells an integer is that integer. */
const FIRST_TEXT = 10n ** 19n

/** Short terms get no symbol, but making them takes time too. */
const STEPS_PER_SYMBOL = 10

interface Axiom {
  readonly needs: readonly string[]
  term: Term | (() => Term)
}

/** Some assertions with all that they depend on. */
export interface Script {
  readonly text: string
  /** Whether a term has a value in a model of the script. */
  readonly mentions: (term: Term) => boolean
  /** What was approximated on the way, in words. */
  readonly guesses: readonly string[]
}

export class TooLarge extends Error {}

/** The symbols, definitions and axioms that terms refer to. A script takes only those that it needs. */
export class Formula {
  /** How many times something was approximated. Code that leaves it as it was is modelled exactly. */
  guessCount = 0
  readonly #declarations: string[] = []
  readonly #named = new Map<string, string>()
  readonly #guesses = new Map<string, string>()
  readonly #axioms = new Map<string, Axiom[]>()
  readonly #codes = new Map<string, Term>()
  readonly #texts = new Map<Term, string>()
  #variables = 0
  #steps = 0

  readonly #maxSymbols: number

  /** Past `maxSymbols` it throws `TooLarge`. */
  constructor(maxSymbols: number) {
    this.#maxSymbols = maxSymbols
  }

  variable(): string {
    return `?${++this.#variables}`
  }

  /** A value that may be different for each assignment of `vars`. */
  fresh(sort: Sort, vars: readonly string[] = []): Term {
    return apply(
      this.#declare(
        vars.map(() => 'Row'),
        sort,
      ),
      vars,
    )
  }

  /** Like `fresh`, for something that is not modelled. */
  guess(sort: Sort, vars: readonly string[], what: string): Term {
    return this.blame(this.fresh(sort, vars), what)
  }

  blame(term: Term, what: string): Term {
    this.guessCount++
    this.#guesses.set(symbolsOf(term)[0] ?? '', what)
    return term
  }

  /** The same function for the same key. */
  function(key: string, parameters: readonly Sort[], sort: Sort): string {
    return this.#once(`${key} ${parameters} ${sort}`, () => this.#declare(parameters, sort))
  }

  share(sort: Sort, term: Term): Term {
    if (++this.#steps > STEPS_PER_SYMBOL * this.#maxSymbols) throw new TooLarge()
    return term.length > MAX_INLINE ? this.#define(sort, term, variablesOf(term)) : term
  }

  all(...terms: Term[]): Term {
    return this.share('Bool', and(...terms))
  }

  any(...terms: Term[]): Term {
    return this.share('Bool', or(...terms))
  }

  exists(vars: readonly string[], body: Term): Term {
    const used = variablesOf(body)
    const bound = used.filter((variable) => vars.includes(variable))
    if (bound.length === 0) return this.share('Bool', body)
    const free = used.filter((variable) => !vars.includes(variable))
    return this.#define('Bool', `(exists (${typed(bound)}) ${body})`, free)
  }

  /** A fact, for all values of its variables. A script has it if it has the first symbol of each of `needs`. */
  axiom(needs: readonly Term[], term: Axiom['term']): void {
    const symbols = needs.flatMap((need) => symbolsOf(need)[0] ?? [])
    for (const symbol of new Set(symbols))
      this.#axioms.set(symbol, [...(this.#axioms.get(symbol) ?? []), { needs: symbols, term }])
  }

  /** The integer that stands for a text. */
  code(text: string): Term {
    let code = this.#codes.get(text)
    if (code === undefined) {
      const isInteger = /^(0|-?[1-9]\d{0,18})$/.test(text)
      code = numeral(isInteger ? BigInt(text) : FIRST_TEXT + BigInt(this.#codes.size))
      this.#codes.set(text, code)
      this.#texts.set(code, text)
    }
    return code
  }

  textOf(code: Term): string | undefined {
    return this.#texts.get(code)
  }

  /** Whether the term is one of the constants so far that pass `test`. */
  isConstant(term: Term, test?: (text: string) => boolean): Term {
    const codes = [...this.#codes].filter(([text]) => (test ? test(text) : /^-?\d+$/.test(text)))
    const last = numeral(FIRST_TEXT + BigInt(this.#codes.size - 1))
    return this.any(
      test ? FALSE : between(numeral(FIRST_TEXT), term, last),
      ...codes.map(([, code]) => equal(term, code)),
    )
  }

  /** The free variables of `assertions` become constants. */
  script(assertions: readonly Term[]): Script {
    const reached = new Set(assertions.flatMap(symbolsOf))
    const done = new Set<string>()
    const facts = new Set<Term>()
    for (const symbol of reached) {
      done.add(symbol)
      for (const next of symbolsOf(this.#declarations[Number(symbol.slice(1))] ?? '')) reached.add(next)
      for (const axiom of this.#axioms.get(symbol) ?? []) {
        if (!axiom.needs.every((need) => done.has(need))) continue
        if (typeof axiom.term === 'function') axiom.term = axiom.term()
        const fact = not(this.exists(variablesOf(axiom.term), not(axiom.term)))
        facts.add(fact)
        for (const next of symbolsOf(fact)) reached.add(next)
      }
    }
    const order = [...reached].map((symbol) => Number(symbol.slice(1))).sort((a, b) => a - b)
    const lines = [
      ...variablesOf(...assertions).map((variable) => `(declare-const ${variable} Row)`),
      ...order.map((at) => this.#declarations[at]),
      ...[...facts, ...assertions].filter((term) => term !== TRUE).map((term) => `(assert ${term})`),
    ]
    return {
      text: lines.join('\n'),
      mentions: (term) => symbolsOf(term).every((symbol) => reached.has(symbol)),
      guesses: [...new Set([...reached].flatMap((symbol) => this.#guesses.get(symbol) ?? []))],
    }
  }

  #once(key: string, make: () => string): string {
    const name = this.#named.get(key) ?? make()
    this.#named.set(key, name)
    return name
  }

  #add(declaration: (name: string) => string): string {
    if (this.#declarations.length >= this.#maxSymbols) throw new TooLarge()
    const name = `$${this.#declarations.length}`
    this.#declarations.push(declaration(name))
    return name
  }

  #declare(parameters: readonly Sort[], sort: Sort): string {
    return this.#add((name) => `(declare-fun ${name} (${parameters.join(' ')}) ${sort})`)
  }

  #define(sort: Sort, body: Term, free: readonly string[]): Term {
    const define = (): string => this.#add((name) => `(define-fun ${name} (${typed(free)}) ${sort} ${body})`)
    return apply(this.#once(body, define), free)
  }
}

function typed(vars: readonly string[]): string {
  return vars.map((variable) => `(${variable} Row)`).join(' ')
}
