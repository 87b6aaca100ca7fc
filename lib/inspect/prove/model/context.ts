import type { Identity } from '../../../analysis/access/identity.js'
import type { Kind } from '../../../analysis/kinds/kinds.js'
import { BYPASS_SETTING } from '../../../context/context-field.js'
import { sampleTypeOf } from '../../../sandbox/rows/labels.js'
import type { SampleType } from '../../../sandbox/rows/sample-values.js'
import type { Formula } from '../logic/formula.js'
import { and, equal, FALSE, ite, not, or, type Term, TRUE } from '../logic/terms.js'
import type { Caller } from '../sql/machine.js'
import { guess, listed, NULL, type Row, type SettingPart, type Value } from '../sql/value.js'
import { FIRST, isHidden, isMadeUp, isSpellable, NEW, sideOf } from './sides.js'
import type { Subject } from './subject.js'

/** One value of a context. */
export interface ContextValue extends SettingPart {
  readonly unset: Term
  readonly term: Term
  readonly value: Value
  readonly kind: Kind | undefined
  /** The type that SQL casts it to. */
  cast?: string
}

const TOKEN = 'request.jwt.claims'

/** Any context of one tenant's, or with no `side`, the absence of one. */
export class Context implements Caller {
  readonly identity: Identity
  readonly user: Value
  readonly values: Map<string, ContextValue> = new Map()
  readonly #subject: Subject
  readonly #formula: Formula
  readonly #side: Term | undefined
  readonly #bounded: boolean
  readonly #absent: Term

  constructor(subject: Subject, formula: Formula, side: Term | undefined, bounded: boolean) {
    this.#subject = subject
    this.#formula = formula
    this.#side = side
    this.#bounded = bounded
    this.#absent = side ? formula.fresh('Bool') : TRUE
    this.identity = subject.identity
    // Where policies compare `current_user` with a column, the role itself says who the tenant is.
    const byRole = (subject.kinds.at({ is: 'role' })?.columns.length ?? 0) > 0
    const term = byRole && side !== FIRST ? formula.fresh('Int') : formula.code(subject.identity.name)
    const sides = [
      equal(sideOf(formula, formula.code('')), NEW),
      byRole ? equal(sideOf(formula, term), side ?? NEW) : TRUE,
    ]
    formula.axiom([sideOf(formula, term)], and(...sides))
    this.user = { isNull: FALSE, term, type: 'name' }
  }

  typeOf({ kind, cast = 'text' }: ContextValue): SampleType {
    const name = cast.replace(/\[\]$/, '')
    const typed = /^(int[248]|uuid)$/.test(name) || !kind
    return typed
      ? { name: name === 'bool' ? 'text' : name, type: name }
      : sampleTypeOf(this.#subject.kinds, kind)
  }

  setting(part: SettingPart): Value {
    const { name, path } = part
    const formula = this.#formula
    const isRole = name === TOKEN ? `${path}` === 'role' : name === 'request.jwt.claim.role'
    // PostgREST takes the role from the token, and no longer sets each claim apart.
    if (/^request\.jwt\.claim(\.|$)/.test(name) && !this.#subject.settings.has(name))
      return { ...NULL, type: 'text' }
    if (isRole) return { isNull: FALSE, term: formula.code(this.identity.name), type: 'text' }
    if (name === BYPASS_SETTING)
      return { isNull: this.#bounded ? FALSE : formula.fresh('Bool'), term: formula.code(''), type: 'text' }
    if (!name.includes('.')) return { ...guess(formula, [], `the setting ${name}`), type: 'text' }
    const key = JSON.stringify([name, path])
    if (!this.values.has(key)) this.values.set(key, this.#make(part))
    return this.values.get(key)?.value as Value
  }

  expects({ name, path }: SettingPart, type: string): void {
    const value = this.values.get(JSON.stringify([name, path]))
    if (value && type !== 'text') value.cast ??= type
  }

  elements(part: SettingPart): Row[] {
    const formula = this.#formula
    const list = this.values.get(JSON.stringify([part.name, part.path]))
    const set = not(list?.unset ?? TRUE)
    if (this.#bounded)
      return [{ vars: [], guard: set, at: listed([{ isNull: FALSE, term: list?.term ?? '0' }]) }]
    const variable = formula.variable()
    const of = (what: string, sort: 'Bool' | 'Int'): Term =>
      `(${formula.function(`${what} ${this.#side} ${JSON.stringify(part)}`, ['Row'], sort)} ${variable})`
    const item = { isNull: of('null element', 'Bool'), term: of('element', 'Int') }
    const own = this.#subject.kinds.owns(list?.kind)
      ? equal(sideOf(formula, item.term), this.#side ?? NEW)
      : TRUE
    return [
      {
        vars: [variable],
        guard: and(set, of('has element', 'Bool'), or(item.isNull, own)),
        at: listed([item]),
      },
    ]
  }

  #make(part: SettingPart): ContextValue {
    const [formula, side] = [this.#formula, this.#side]
    const { kinds, registry } = this.#subject
    const kind = kinds.at({ is: 'setting', ...part })
    const field = registry?.fields.find(({ setting }) => setting.toLowerCase() === part.name)
    const required = field && !field.optional && part.path.length === 0 && field.type !== 'text'
    const unset = required || !side ? this.#absent : formula.fresh('Bool')
    const term = formula.fresh('Int')
    const empty = formula.code('')
    // A setting that is not set is NULL, or empty if the session has had it before.
    const value: Value =
      part.path.length > 0
        ? { isNull: unset, term }
        : { isNull: this.#bounded ? FALSE : and(unset, formula.fresh('Bool')), term: ite(unset, empty, term) }
    const made: ContextValue = {
      ...part,
      unset,
      term,
      kind,
      value: { ...value, type: 'text', setting: part },
    }
    const isKey = kinds.owns(kind)
    formula.axiom([term], () => {
      const type = this.typeOf(made)
      const flag = or(...['true', 'false'].map((text) => equal(term, formula.code(text))))
      const spellable =
        made.cast === 'bool' || type.name === 'bool'
          ? flag
          : isKey
            ? isMadeUp(term)
            : isSpellable(formula, term, type)
      return and(
        part.path.length > 0 ? TRUE : not(equal(term, empty)),
        isKey && side && made.cast !== 'bool' ? equal(sideOf(formula, term), side) : TRUE,
        this.#bounded ? spellable : TRUE,
      )
    })
    if (side === FIRST) formula.axiom([term, isHidden(formula, term)], not(isHidden(formula, term)))
    return made
  }
}
