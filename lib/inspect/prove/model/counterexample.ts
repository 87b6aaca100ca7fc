import type { Relation } from '../../../catalog/catalog.js'
import { arrayLiteral } from '../../../context/array-literal.js'
import { typeOf } from '../../../sandbox/rows/blueprint.js'
import { sampleTypeOf } from '../../../sandbox/rows/labels.js'
import { daysFromNow, isTime, type SampleType, sampleValue } from '../../../sandbox/rows/sample-values.js'
import type { Values } from '../../../sandbox/text-rows.js'
import type { Model, Solver } from '../logic/solver.js'
import { equal, FALSE, not, symbolsOf, type Term } from '../logic/terms.js'
import type { SettingPart, Value } from '../sql/value.js'
import type { Context } from './context.js'
import type { Move } from './moves.js'
import type { Play, Turn } from './play.js'
import { FIRST, MADE_UP, SECOND, sideOf } from './sides.js'
import type { Stage } from './stage.js'

export type Owner = 'first' | 'second' | 'nobody'

export interface ExampleRow {
  readonly id: Term
  readonly table: Relation
  readonly owner: Owner
  /** The columns that matter. */
  readonly values: Values
}

export interface ExampleStep {
  readonly move: Move
  readonly target: Play['target']
  /** The values that it writes, by the table's column, or a function's arguments in order. */
  readonly values: Values
  /** The row that it changes. */
  readonly old: Term | undefined
  /** The row that it adds. */
  readonly added: Term | undefined
}

export interface ExampleSetting extends SettingPart {
  readonly text: string | null
  readonly isArray: boolean
}

/** A solution of the solver's, in values that the server takes. */
export interface Example {
  readonly rows: readonly ExampleRow[]
  readonly contexts: Readonly<Record<'first' | 'second', readonly ExampleSetting[]>>
  readonly steps: readonly ExampleStep[]
  /** The keys that are not the first's. */
  readonly owners: ReadonlyMap<string, Owner>
  readonly model: Model
  readonly guesses: readonly string[]
}

const ownerOf = (side: Term | undefined): Owner =>
  side === SECOND ? 'second' : side === '3' ? 'nobody' : 'first'

class Speller {
  readonly owners = new Map<string, Owner>()
  readonly #made = new Map<string, string>()
  readonly #stage: Stage
  readonly #model: Model

  constructor(stage: Stage, model: Model) {
    this.#stage = stage
    this.#model = model
  }

  /** Undefined if the value is of no account. */
  text(
    { isNull, term }: Pick<Value, 'isNull' | 'term'>,
    type: SampleType,
    label = false,
  ): string | null | undefined {
    const model = this.#model
    if (model.get(isNull) === 'true') return null
    const code = model.get(term)
    if (code === undefined) return isNull !== FALSE && model.has(isNull) ? sampleValue(type, true) : undefined
    const text = this.#element(code, { ...type, array: false }, label)
    this.owners.set(text, ownerOf(model.get(sideOf(this.#stage.formula, term))))
    return type.array ? arrayLiteral([text]) : text
  }

  cell(value: Value, table: Relation, name: string): string | null | undefined {
    const { kinds } = this.#stage.subject
    const [kind, own] = [kinds.of(table, name), typeOf(table, name)]
    return this.text(
      value,
      kind && !kind.label ? { ...sampleTypeOf(kinds, kind), array: own.array } : own,
      kind?.label,
    )
  }

  context(context: Context): ExampleSetting[] {
    return [...context.values.values()].flatMap((part) => {
      const type = context.typeOf(part)
      const text = this.text(
        { isNull: part.unset, term: part.term },
        type.name === 'bool' ? { name: 'text', type: 'text' } : type,
        part.kind?.label,
      )
      const whole = part.cast?.startsWith('json') && text !== null
      return text === undefined || whole
        ? []
        : { name: part.name, path: part.path, text, isArray: part.cast?.endsWith('[]') ?? false }
    })
  }

  #element(code: Term, type: SampleType, label: boolean): string {
    const number = Number(code.replace(/^\(- (\d+)\)$/, '-$1'))
    if (type.name === 'bool') return `${code === '1'}`
    if (isTime(type)) return daysFromNow(number)
    const isInteger = /^int[248]$/.test(type.name)
    const madeUp = number >= MADE_UP[0] && number <= MADE_UP[1]
    if (isInteger && (label || !madeUp)) return `${number}`
    const constant =
      /^(text|varchar|name|uuid)$/.test(type.name) || type.labels?.length
        ? this.#stage.formula.textOf(code)
        : undefined
    const key = `${isInteger ? 'int' : type.name === 'uuid' ? 'uuid' : /^(text|varchar|name|citext)$/.test(type.name) ? 'text' : type.name} ${code}`
    if (!this.#made.has(key)) this.#made.set(key, sampleValue(type, true))
    return constant ?? (this.#made.get(key) as string)
  }
}

export interface Search {
  readonly stage: Stage
  readonly turns: readonly Turn[]
  readonly holds: Term
  readonly show: readonly Term[]
  readonly deadline: number
}

function known<K>(entries: readonly (readonly [K, string | null | undefined])[]): Map<K, string | null> {
  return new Map(entries.filter((entry): entry is [K, string | null] => entry[1] !== undefined))
}

/** Asks for the smallest rows and statements under which `holds`. */
export async function findExample(
  solver: Solver,
  { stage, turns, holds, show, deadline }: Search,
): Promise<Example | 'impossible' | 'unknown'> {
  const { formula, contexts, initial } = stage
  // A script has only what its assertions name.
  const olds = turns.flatMap(({ plays }) => plays.flatMap(({ target }) => target?.old?.id ?? []))
  const script = formula.script([holds, ...olds.map((id) => `(= ${id} ${id})`)])
  const rows = [...initial.tables]
    .flatMap((table) => initial.of(table).map((row) => ({ table, row })))
    .filter(({ row }) => script.mentions(row.guard))
  const plays = turns.flatMap((each) => each.plays)
  const parts = [contexts.attacker, contexts.second].flatMap(({ values }) => [...values.values()])
  const values = [
    ...rows.flatMap(({ table, row }) => table.columns.map((_, place) => row.at(place))),
    ...plays.flatMap(({ inputs }) => inputs.map(({ value }) => value)),
    ...parts.map(({ unset, term }) => ({ isNull: unset, term })),
  ]
  const answer = await solver.ask({
    script,
    milliseconds: deadline - Date.now(),
    show: [
      ...show,
      ...values.flatMap(({ isNull, term }) => [isNull, term, sideOf(formula, term)]),
      ...rows.flatMap(({ row }) => [row.guard, row.owner]),
      ...plays.flatMap(({ when, inputs, target }) => [
        when,
        ...inputs.map(({ named }) => named),
        target?.old?.id ?? when,
      ]),
    ],
    prefer: [
      parts.map(({ unset }) => not(unset)).filter((term) => symbolsOf(term).length > 0),
      rows.map(({ row }) => not(row.guard)),
      [
        ...plays.flatMap(({ move, inputs }) =>
          inputs.map(({ named, value }) => not(move.is === 'update' ? named : value.isNull)),
        ),
        ...rows.map(({ row }) => not(equal(row.owner, '3'))),
      ],
    ],
  })
  if (answer.is !== 'possible') return answer.is
  const { model } = answer
  const speller = new Speller(stage, model)
  const present = rows
    .filter(({ row }) => model.get(row.guard) === 'true')
    .map(({ table, row }) => ({
      id: row.id,
      table,
      owner: ownerOf(model.get(row.owner) ?? FIRST),
      values: known(
        table.columns.flatMap(({ name, generated }, place) =>
          generated ? [] : [[name, speller.cell(row.at(place), table, name)] as const],
        ),
      ),
    }))
  const steps = plays
    .filter(({ when }) => model.get(when) === 'true')
    .map(({ move, target, inputs, writes }) => {
      const texts = inputs.map(({ name, value, type, named }, at) => {
        if (!target)
          return [
            `${at}`,
            speller.text(value, type) ??
              (model.get(value.isNull) === 'true' ? null : sampleValue(type, false)),
          ] as const
        return [
          name,
          model.get(named) === 'true' ? speller.cell(value, target.table, name) : undefined,
        ] as const
      })
      const added = move.is === 'insert' ? writes.find(({ table }) => table === target?.table)?.id : undefined
      return { move, target, values: known(texts), old: target?.old && model.get(target.old.id), added }
    })
  return {
    rows: present,
    steps,
    contexts: { first: speller.context(contexts.attacker), second: speller.context(contexts.second) },
    owners: speller.owners,
    model,
    guesses: script.guesses,
  }
}
