import type { Relation } from '../../catalog/catalog.js'
import type { DatabaseModel } from '../database-model.js'
import { type Expression, withoutCasts } from '../expression/expression.js'
import { asList, type Origin, Origins, type Place, placeKey } from './origins.js'

/** A test of one place against a constant, and whether the condition wants it to pass. */
export interface Wish {
  readonly place: Place
  /** `later` and `earlier` stand for a comparison with a time. */
  readonly value: string | null | { readonly time: 'later' | 'earlier' }
  readonly wanted: boolean
}

/** What a condition asks of the data. It is a guide for making rows, and may miss anything. */
export interface Demands {
  readonly equalities: readonly (readonly [Place, Place])[]
  readonly wishes: readonly Wish[]
  /** Every column and setting that it reads. */
  readonly places: readonly Place[]
  /** The tables that it looks in, and whether a row there helps. One in a list of bans does not. */
  readonly lookups: ReadonlyMap<Relation, boolean>
}

const SAME = ['=', 'any=', '@>', '<@', '&&', '?', '?|']
const NEGATIONS = ['IS_FALSE', 'IS_NOT_TRUE']

const isPlace = (origin: Origin): origin is Place => origin.is !== 'constant'

function refuses(result: Expression | undefined): boolean {
  const inner = result && withoutCasts(result)
  return inner?.kind === 'raise' || (inner?.kind === 'constant' && !inner.value)
}

function isComparedWithFalse(part: Expression): boolean {
  const right = part.kind === 'operator' && part.name === '=' && part.args[1] && withoutCasts(part.args[1])
  return Boolean(right && right.kind === 'constant' && right.value === false)
}

/** The nearest value that passes `place operator constant`. */
function bordering(operator: string, constant: string): string {
  if (operator.endsWith('=') || !/^-?\d{1,15}$/.test(constant)) return constant
  return `${Number(constant) + (operator === '>' ? 1 : -1)}`
}

class Walk implements Demands {
  readonly equalities: [Place, Place][] = []
  readonly wishes: Wish[] = []
  readonly places: Place[] = []
  readonly lookups = new Map<Relation, boolean>()
  readonly #seen = [new Set<Expression>(), new Set<Expression>()]
  readonly #model: DatabaseModel
  readonly #origins: Origins

  constructor(model: DatabaseModel, origins: Origins) {
    this.#model = model
    this.#origins = origins
  }

  /** `tested` says that the part's value is itself taken as true or false. */
  visit(part: Expression, wanted: boolean, tested: boolean): void {
    if (tested) this.#wish(this.#origins.of(part), 'true', wanted)
    const seen = this.#seen[Number(wanted)] as Set<Expression>
    if (seen.has(part)) return
    seen.add(part)
    if (part.kind === 'column' || part.kind === 'setting' || part.kind === 'operator')
      this.places.push(...this.#origins.of(part).filter(isPlace))

    const flips =
      part.kind === 'not' ||
      isComparedWithFalse(part) ||
      (part.kind === 'operator' && NEGATIONS.includes(part.name))
    const logical = flips || part.kind === 'and' || part.kind === 'or'
    if (part.kind === 'operator') this.#operator(part.name, part.args, wanted)
    if (part.kind === 'query') {
      if (part.test) this.#compare(this.#origins.of(part.test), this.#origins.selected(part), wanted)
      for (const { relation } of part.sources) if (relation) this.#lookUp(relation, wanted)
    }
    for (const [at, child] of part.args.entries()) {
      const guards = part.kind === 'case' && at % 2 === 0 && at < part.args.length - 1
      const against = flips || (guards && refuses(part.args[at + 1]))
      const condition = part.kind === 'query' && part.conditions.includes(child)
      this.visit(child, wanted !== against, logical || guards || condition)
    }
  }

  #lookUp(relation: Relation, wanted: boolean): void {
    if (relation.kind === 'view') this.visit(this.#model.reader.view(relation), wanted, false)
    else this.lookups.set(relation, wanted || this.lookups.get(relation) === true)
  }

  #operator(name: string, args: readonly Expression[], wanted: boolean): void {
    const [left = [], right = []] = args.map((arg) => this.#origins.of(arg))
    if (name === 'IS_NULL' || name === 'IS_NOT_NULL') this.#wish(left, null, wanted === (name === 'IS_NULL'))
    else if (name === 'IS_TRUE' || name === 'IS_NOT_FALSE') this.#wish(left, 'true', wanted)
    else if (name === '=' && right.some((origin) => origin.is === 'constant' && origin.value === 'false'))
      this.#wish(left, 'true', !wanted)
    else if (name === '=' || name === 'any=') this.#compare(left, right, wanted)
    else if (name === '<@') this.#compare(left, asList(right), wanted)
    else if (SAME.includes(name)) this.#compare(asList(left), right, wanted)
    else if (name === '<>' || name === 'distinct') this.#compare(left, right, !wanted)
    else if (/^[<>]=?$/.test(name)) {
      this.#order(left, name, right, wanted)
      this.#order(right, name.replace(/[<>]/, name.startsWith('<') ? '>' : '<'), left, wanted)
    }
  }

  #order(side: readonly Origin[], operator: string, others: readonly Origin[], wanted: boolean): void {
    if (others.length === 0)
      this.#wish(side, { time: operator.startsWith('>') ? 'later' : 'earlier' }, wanted)
    for (const other of others) {
      if (other.is === 'constant') this.#wish(side, bordering(operator, other.value), wanted)
      else if (operator === '<=') this.#compare(side, [other], wanted)
    }
  }

  #compare(left: readonly Origin[], right: readonly Origin[], wanted: boolean): void {
    for (const a of left) {
      for (const b of right) {
        if (a.is === 'constant') this.#wish([b], a.value, wanted)
        else if (b.is === 'constant') this.#wish([a], b.value, wanted)
        else if (placeKey(a) !== placeKey(b) || isJudged(a) !== isJudged(b)) this.equalities.push([a, b])
      }
    }
  }

  #wish(origins: readonly Origin[], value: Wish['value'], wanted: boolean): void {
    for (const place of origins.filter(isPlace)) this.wishes.push({ place, value, wanted })
  }
}

/** Whether it is a column of the row that a policy judges, and not of a row that the policy looks up. */
export function isJudged(place: Place): boolean {
  return place.is === 'column' && place.judged === true
}

/** Reads what conditions ask of the data, each once. */
export class DemandReader {
  readonly origins: Origins
  readonly #model: DatabaseModel
  readonly #known = new WeakMap<Expression, Demands>()

  constructor(model: DatabaseModel) {
    this.#model = model
    this.origins = new Origins(model)
  }

  of(condition: Expression): Demands {
    const known = this.#known.get(condition)
    if (known) return known
    const walk = new Walk(this.#model, this.origins)
    walk.visit(condition, true, true)
    this.#known.set(condition, walk)
    return walk
  }
}
