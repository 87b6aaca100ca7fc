import type { Wish } from '../../analysis/kinds/demands.js'
import type { Kind, Kinds } from '../../analysis/kinds/kinds.js'
import { placeKey } from '../../analysis/kinds/origins.js'
import { elementType } from '../../context/context-field.js'
import { mayBeNull, typeOf } from './blueprint.js'
import { daysFromNow, fitsType, isText, isTime, type SampleType, sampleValue } from './sample-values.js'
import { checksOf } from './satisfy-checks.js'

/** The ranks, flags and states that a tenant's rows and context are to have, by `placeKey`. */
export type Labels = ReadonlyMap<string, string | null>

const FIELD_TYPES: Readonly<Record<string, string>> = { integer: 'int4', bigint: 'int8', boolean: 'bool' }
const [LATER, EARLIER] = [daysFromNow(30), daysFromNow(-30)]

/** The narrowest type that holds the kind. A part of a JSON field has no type of its own. */
export function sampleTypeOf(kinds: Kinds, { columns, asked }: Kind): SampleType {
  const types = columns.map(({ table, name }) => ({ ...typeOf(table, name), array: false }))
  const narrowest =
    types.find(({ name, labels }) => labels.length > 0 || name === 'int2' || name === 'uuid') ??
    types.find(({ name }) => name.startsWith('int')) ??
    types.find(({ type }) => type.includes('('))
  const fields = asked.flatMap(
    (place) => (place.is === 'setting' && !place.path.length && kinds.fieldOf(place)) || [],
  )
  const name = fields.map(({ type }) => elementType(type)).find((type) => type !== 'text' && type !== 'jsonb')
  const typed = name && { name: FIELD_TYPES[name] ?? name, type: name }
  return narrowest ?? typed ?? types[0] ?? { name: 'text', type: 'text' }
}

const known = new WeakMap<Kind, readonly (string | null)[]>()

function findChoices(kinds: Kinds, kind: Kind): (string | null)[] {
  const type = sampleTypeOf(kinds, kind)
  const listed = [
    ...(type.labels ?? []),
    ...(type.name === 'bool' ? ['false', 'true'] : []),
    ...kind.asked.flatMap((place) => {
      const schema =
        place.is === 'setting' && place.path.length === 0 ? kinds.fieldOf(place)?.schema : undefined
      return ((schema?.items ?? schema) as { enum?: unknown[] } | undefined)?.enum?.map(String) ?? []
    }),
    ...(isText(type) ? kind.columns : []).flatMap(({ table, column }) =>
      checksOf(kinds, table)
        .filter(({ columns, sql }) => columns.length === 1 && columns[0] === column && / = ANY /.test(sql))
        .flatMap(({ texts }) => texts),
    ),
  ]
  const tested = kind.wishes.flatMap(({ value }) =>
    typeof value === 'string' && fitsType(type, value) ? value : [],
  )
  const others = isTime(type)
    ? [EARLIER, LATER]
    : [/^(int|num|float)/.test(type.name) ? '0' : sampleValue(type, false)]
  const nullable =
    kind.wishes.some(({ value }) => value === null) &&
    kind.columns.every(({ table, column }) => mayBeNull(table, column))
  return [...new Set([...(nullable ? [null] : []), ...(listed.length > 0 ? listed : [...others, ...tested])])]
}

/** The values that a label may take. Where any is allowed, one stands for all that no policy tests for. */
export function choicesOf(kinds: Kinds, kind: Kind): readonly (string | null)[] {
  if (!known.has(kind)) known.set(kind, findChoices(kinds, kind))
  return known.get(kind) as readonly (string | null)[]
}

export function grants({ value, wanted }: Wish, choice: string | null): boolean {
  const time = typeof value === 'object' && value !== null ? value.time : undefined
  return (choice === (time ? (time === 'later' ? LATER : EARLIER) : value)) === wanted
}

/** The choices, from the one that grants the fewest of the wishes to the one that grants the most. */
export function ranked(choices: readonly (string | null)[], wishes: readonly Wish[]): (string | null)[] {
  const score = (choice: string | null): number => wishes.filter((wish) => grants(wish, choice)).length
  return choices.toSorted((a, b) => score(a) - score(b))
}

export function withLabel(labels: Labels, { columns, asked }: Kind, value: string | null): Labels {
  return new Map([...labels, ...[...columns, ...asked].map((place) => [placeKey(place), value] as const)])
}
