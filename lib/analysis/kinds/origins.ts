import type { Relation } from '../../catalog/catalog.js'
import type { DatabaseModel } from '../database-model.js'
import { type Expression, type Query, withoutCasts } from '../expression/expression.js'

/** Where a value is kept: in a column, in a setting or a part of its JSON, or in `current_user`. */
export type Place =
  | { readonly is: 'column'; readonly table: Relation; readonly name: string; readonly judged?: boolean }
  | {
      readonly is: 'setting'
      readonly name: string
      readonly path: readonly string[]
      readonly many?: boolean
    }
  | { readonly is: 'role' }

export type Origin = Place | { readonly is: 'constant'; readonly value: string }

/** Equal for two mentions of one place. */
export function placeKey(place: Place): string {
  if (place.is === 'role') return 'role'
  return JSON.stringify(place.is === 'column' ? [place.table.id, place.name] : [place.name, place.path])
}

// These hand their first argument on, for the lower-case values that made rows have.
const PASSING =
  /^(lower|btrim|unnest|array_agg|array_remove|string_to_array|max|min|to_jsonb?|uuid|text|jsonb?_build_array|bool_or)$/
const SPREADING = /^jsonb?_array_elements(_text)?$/
const EXTRACTING = /^jsonb?_extract_path(_text)?$/

function within(origins: readonly Origin[], steps: readonly Origin[]): Origin[] {
  const path = steps.flatMap((step) => (step.is === 'constant' ? step.value : []))
  return origins.flatMap((origin) =>
    origin.is === 'setting' && path.length > 0 ? { ...origin, path: [...origin.path, ...path] } : [],
  )
}

export function asList(origins: readonly Origin[]): Origin[] {
  return origins.map((origin) => (origin.is === 'setting' ? { ...origin, many: true } : origin))
}

/** The items of a constant such as `'{a,b}'`. */
function itemsOf(origin: Origin): Origin[] {
  if (origin.is !== 'constant' || !/^\{.*\}$/.test(origin.value)) return [origin]
  const items = origin.value.slice(1, -1).split(',').filter(Boolean)
  return items.map((item) => ({ is: 'constant', value: item.replace(/^"|"$/g, '') }))
}

/** Traces the values of expressions back to the columns, settings and constants that they come from. */
export class Origins {
  readonly #model: DatabaseModel
  readonly #known = new WeakMap<Expression, readonly Origin[]>()

  constructor(model: DatabaseModel) {
    this.#model = model
  }

  of(expression: Expression | undefined): readonly Origin[] {
    if (!expression) return []
    let found = this.#known.get(expression)
    if (!found) {
      // A recursive view leads back to itself.
      this.#known.set(expression, [])
      found = [...new Set(this.#trace(expression))]
      this.#known.set(expression, found)
    }
    return found
  }

  #all(expressions: readonly Expression[]): Origin[] {
    return expressions.flatMap((expression) => this.of(expression))
  }

  #trace(part: Expression): readonly Origin[] {
    const [first, ...rest] = part.args
    switch (part.kind) {
      case 'constant':
        return part.value === null ? [] : [{ is: 'constant', value: `${part.value}` }]
      case 'user':
        return [{ is: 'role' }]
      case 'setting':
        return part.name === undefined ? [] : [{ is: 'setting', name: part.name, path: [] }]
      case 'column':
        return this.#column(part.source.relation, part.name, part.source.judged === true)
      case 'cast':
        return part.name.endsWith('[]') ? this.of(first).flatMap(itemsOf) : this.of(first)
      case 'coalesce':
        // A constant there is what stands in for a missing value, and so is no value to look for.
        return this.#all(part.args).filter(({ is }) => is !== 'constant')
      case 'list':
        return this.#all(part.args)
      case 'block':
      case 'catch':
        return this.of(first)
      case 'case':
        return this.#all(part.args.filter((_, at) => at % 2 === 1 || at === part.args.length - 1))
      case 'operator':
        if (part.name === 'nullif') return this.of(first)
        return /^(->|#>)>?$/.test(part.name) ? within(this.of(first), this.#all(rest).flatMap(itemsOf)) : []
      case 'query':
        return this.#query(part)
      case 'call':
        if (part.body)
          return [...this.of(part.body), ...this.#returnedRows(part.body, part.routine?.definition)]
        if (EXTRACTING.test(part.name)) return within(this.of(first), this.#all(rest))
        if (SPREADING.test(part.name)) return asList(this.of(first))
        return PASSING.test(part.name) ? this.of(first) : []
      default:
        return []
    }
  }

  #column(table: Relation | undefined, name: string, judged: boolean): readonly Origin[] {
    const at = table?.columns.findIndex((column) => column.name === name) ?? -1
    if (!table || at < 0) return []
    if (table.kind !== 'view') return [{ is: 'column', table, name, judged }]
    const query = this.#model.reader.view(table).args[0]
    return query?.kind === 'query' ? this.of(query.outputs[at]) : []
  }

  #query(query: Query): readonly Origin[] {
    if (query.form === 'exists' || query.test) return []
    return this.selected(query)
  }

  /** Its first column. That of a union, or of a function or a subquery in FROM, is among its other parts. */
  selected({ outputs, args, conditions, test, sources }: Query): readonly Origin[] {
    const direct = this.of(outputs[0])
    if (direct.length > 0 || sources.some(({ relation }) => relation)) return direct
    const inner = (part: Expression): Origin[] =>
      part.kind === 'other' ? part.args.flatMap(inner) : [...this.of(part)]
    const others = args.filter(
      (part) => part !== test && !outputs.includes(part) && !conditions.includes(part),
    )
    return others.flatMap(inner).filter(({ is }) => is !== 'constant')
  }

  /** RETURN QUERY does not end a function, so its queries are among the statements that the body runs. */
  #returnedRows(body: Expression, definition: string | null | undefined): Origin[] {
    if (!/\breturn\s+query\b/i.test(definition ?? '')) return []
    return this.#all(body.args.slice(1).filter((step) => withoutCasts(step).kind === 'query'))
  }
}
