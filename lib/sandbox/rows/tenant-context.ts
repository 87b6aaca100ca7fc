import type { Kind, Kinds } from '../../analysis/kinds/kinds.js'
import { settingPlace } from '../../analysis/kinds/kinds.js'
import { placeKey } from '../../analysis/kinds/origins.js'
import { arrayLiteral } from '../../context/array-literal.js'
import { type ContextField, elementType } from '../../context/context-field.js'
import { type Labels, sampleTypeOf } from './labels.js'

/** A made tenant, as far as its context depends on it. */
export interface ContextSource {
  readonly labels: Labels
  /** The role that its statements run as. */
  readonly role: string | undefined
  /** Its values of a kind. A list in the context holds them all, and any other field the first. */
  valuesOf(kind: Kind): readonly string[]
}

/** A token that has not expired. */
const EXPIRY = 2 ** 31 - 1

function put(target: Record<string, unknown>, [key = '', ...rest]: readonly string[], value: unknown): void {
  const held = Object.hasOwn(target, key) ? target[key] : undefined
  const next = typeof held === 'object' && held !== null ? held : Object.create(null)
  if (rest.length > 0) put(next, rest, value)
  target[key] = rest.length > 0 ? next : (held ?? value)
}

/** A policy may cast a claim with `->`, which needs a JSON number or boolean, or compare it with a JSON string. */
function asJson(kinds: Kinds, kind: Kind, value: string): unknown {
  const isNumber = sampleTypeOf(kinds, kind).name.startsWith('int') && /^-?\d{1,15}$/.test(value)
  return isNumber || /^(true|false|"[^"\\\p{Cc}]*")$/u.test(value) ? JSON.parse(value) : value
}

function jsonOf(kinds: Kinds, field: ContextField, source: ContextSource): unknown {
  // PostgREST takes the role from this claim, so the two always agree.
  const token = field.setting === 'request.jwt.claims' && source.role !== undefined
  const json: Record<string, unknown> = Object.assign(
    Object.create(null),
    token && { role: source.role, exp: EXPIRY },
  )
  for (const kind of kinds.all) {
    for (const place of kind.asked) {
      if (place.is !== 'setting' || kinds.fieldOf(place) !== field) continue
      const label = source.labels.get(placeKey(place))
      const compared = kind.columns.length > 0
      const values =
        label === undefined ? (compared ? source.valuesOf(kind) : []) : label === null ? [] : [label]
      if (values.length === 0) continue
      const items = values.map((value) => asJson(kinds, kind, value))
      if (place.path.length === 0) return place.many ? items : items[0]
      put(json, place.path, place.many ? items : items[0])
    }
  }
  return json
}

/** The text of each setting of a made tenant's context. */
export function settingsOf(kinds: Kinds, source: ContextSource): Record<string, string> {
  const textOf = (field: ContextField): string => {
    const place = settingPlace(field)
    if (/jwt\.claims?\.role$/.test(field.setting) && source.role !== undefined) return source.role
    const json =
      field.type === 'jsonb' ||
      kinds.all.some(({ asked }) =>
        asked.some(
          (part) =>
            part.is === 'setting' &&
            (part.path.length > 0 || (part.many && field.type === 'text')) &&
            kinds.fieldOf(part) === field,
        ),
      )
    if (json) return JSON.stringify(jsonOf(kinds, field, source))
    const label = source.labels.get(placeKey(place))
    const values =
      label === undefined ? source.valuesOf(kinds.at(place) as Kind) : label === null ? [] : [label]
    return field.type.endsWith('[]') ? arrayLiteral(values) : (values[0] ?? '')
  }
  return Object.fromEntries(kinds.fields.map((field) => [field.setting, textOf(field)]))
}

/** No context at all. JSON is an empty object, since a cast of an empty text fails. */
export function blankSettings({ fields }: Kinds): Record<string, string> {
  return Object.fromEntries(fields.map(({ setting, type }) => [setting, type === 'jsonb' ? '{}' : '']))
}

/** The same context as `rls.run()` takes it. */
export function contextOf(
  fields: readonly ContextField[],
  settings: Readonly<Record<string, string>>,
): Record<string, unknown> {
  const entries = fields.flatMap(({ name, type, setting }) => {
    const text = settings[setting] ?? ''
    const typed = (item: string): unknown =>
      /^(integer|boolean|jsonb)$/.test(elementType(type)) ? JSON.parse(item) : item
    if (text === '') return []
    return [[name, type.endsWith('[]') ? JSON.parse(`[${text.slice(1, -1)}]`).map(typed) : typed(text)]]
  })
  return Object.fromEntries(entries)
}
