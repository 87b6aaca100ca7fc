import { groupBy } from '../../base/group-by.js'
import type { Column, Relation } from '../../catalog/catalog.js'
import { type ContextField, defaultSetting, elementType } from '../../context/context-field.js'
import type { DatabaseModel } from '../database-model.js'
import { branchesOf, rowColumns } from '../expression/bindings.js'
import { isUniqueAlone } from '../keys.js'
import { DemandReader, isJudged, type Wish } from './demands.js'
import { namesakes } from './namesakes.js'
import { type Place, placeKey } from './origins.js'

export type ColumnPlace = Place & { readonly is: 'column' }

/**
 * The places that hold the same sort of value, because a foreign key or a policy compares them: `orgs.id`,
 * `notes.org_id` and the context's `orgId`, say.
 */
export interface Kind {
  readonly columns: readonly (ColumnPlace & { readonly column: Column })[]
  /** The parts of the context among them. */
  readonly asked: readonly Exclude<Place, ColumnPlace>[]
  /** Every test of one of them against a constant, in any policy. */
  readonly wishes: readonly Wish[]
  /** A label, such as a rank or a status, takes the same few values in every tenant. Any other kind names things. */
  readonly label: boolean
}

/** What the registry declares, which holds even where the live policies have lost it. */
export interface Declared {
  readonly fields: readonly ContextField[]
  /** Pairs of places that hold the same tenant or user. */
  readonly links: readonly (readonly [Place, Place])[]
}

const LABEL_TYPE = /^(bool|date|time.*|interval)$/
const NAMING_TYPE = /^(uuid|int[248]|integer|bigint)$/

export function columnPlace(table: Relation, name: string): ColumnPlace {
  return { is: 'column', table, name }
}

export function settingPlace({ setting }: ContextField): Place {
  return { is: 'setting', name: setting.toLowerCase(), path: [] }
}

/** Joins the places of each pair, and gives the groups that result. */
function joined(places: readonly Place[], pairs: readonly (readonly [Place, Place])[]): Place[][] {
  const leaders = new Map<string, string>()
  const leaderOf = (key: string): string => {
    let leader = key
    while (leaders.has(leader)) leader = leaders.get(leader) as string
    if (leader !== key) leaders.set(key, leader)
    return leader
  }
  for (const pair of pairs) {
    const [a = '', b = ''] = pair.map((place) => leaderOf(placeKey(place)))
    if (a !== b) leaders.set(a, b)
  }
  // The later mention wins, and only a comparison knows that a setting is a list.
  const distinct = new Map([...places, ...pairs.flat()].map((place) => [placeKey(place), place]))
  return [...groupBy([...distinct.values()], (place) => leaderOf(placeKey(place))).values()]
}

/** Sorts a database's keys into kinds, and says which of them make a row somebody's. */
export class Kinds {
  readonly model: DatabaseModel
  readonly demands: DemandReader
  readonly fields: readonly ContextField[]
  readonly all: readonly Kind[]
  readonly #byPlace = new Map<string, Kind>()
  readonly #read = new Set<string>()
  readonly #owning = new Set<Kind>()
  readonly #owned = new Set<Relation>()
  readonly #referred: readonly ColumnPlace[]

  constructor(model: DatabaseModel, declared: Declared, isEnum: (place: ColumnPlace) => boolean) {
    this.model = model
    this.fields = declared.fields
    this.demands = new DemandReader(model)
    const tables = model.catalog.relations.filter(({ view }) => !view)
    const demands = tables.flatMap((table) =>
      model.clauses(table).map(({ expression }) => this.demands.of(expression)),
    )
    const isKnown = (place: Place): boolean => place.is !== 'setting' || this.fieldOf(place) !== undefined
    const compared = demands.flatMap(({ equalities }) => equalities).filter((pair) => pair.every(isKnown))
    const read = [...demands.flatMap(({ places }) => places).filter(isKnown), ...declared.links.flat()]
    for (const place of read) this.#read.add(placeKey(place))
    const keys = tables.flatMap((table) => this.#keyPairs(table))
    this.#referred = keys.map(([, target]) => target)
    const known = [
      ...keys,
      ...tables.flatMap((table) => this.#defaults(table)),
      ...declared.links,
      ...compared,
    ]
    const lookups = (table: Relation): Relation[] =>
      model
        .clauses(table)
        .flatMap(({ expression }) => branchesOf(expression))
        .filter((branch) => rowColumns(branch).length === 0)
        .flatMap((branch) => [...this.demands.of(branch).lookups.keys()])
    const guarded = tables.filter(({ enabled }) => enabled).map((table) => [table, lookups(table)] as const)
    const guessed = namesakes(new Map(guarded), known.flat(), compared.flat())
    const pairs = [...known, ...guessed]
    const wishes = groupBy(
      demands.flatMap((demand) => demand.wishes),
      ({ place }) => placeKey(place),
    )
    const naming = new Set(declared.links.flat().map(placeKey))
    const places = [...declared.fields.map(settingPlace), ...read]
    this.all = joined(places, [...this.#byName(tables, pairs), ...pairs]).map((group) => {
      const kind = this.#kindOf(group, wishes, isEnum, naming)
      for (const place of group) this.#byPlace.set(placeKey(place), kind)
      return kind
    })
    this.#findOwners(keys, [...compared, ...guessed, ...declared.links], naming)
  }

  at(place: Place): Kind | undefined {
    return this.#byPlace.get(placeKey(place))
  }

  of(table: Relation, column: string): Kind | undefined {
    return this.at(columnPlace(table, column))
  }

  fieldOf(place: Place): ContextField | undefined {
    return place.is === 'setting'
      ? this.fields.find(({ setting }) => setting.toLowerCase() === place.name)
      : undefined
  }

  /** Whether any policy reads the column. */
  isRead(table: Relation, column: string): boolean {
    return this.#read.has(placeKey(columnPlace(table, column)))
  }

  /** Whether each value of the kind is one tenant's, as the id of a user or of a project is. */
  owns(kind: Kind | undefined): kind is Kind {
    return kind !== undefined && this.#owning.has(kind)
  }

  /** False for a table that all tenants share, such as a list of countries. */
  isOwned(table: Relation): boolean {
    return this.#owned.has(table)
  }

  owningColumns(table: Relation): string[] {
    return table.columns.map(({ name }) => name).filter((name) => this.owns(this.of(table, name)))
  }

  /** The tables of users and tenants: foreign keys lead there for the values that the context holds. */
  contextTables(): Relation[] {
    const asked = ({ table, name }: ColumnPlace): boolean => {
      const kind = this.of(table, name)
      return this.owns(kind) && kind.asked.length > 0 && isUniqueAlone(table, name)
    }
    const refers = ({ table, name }: ColumnPlace): boolean =>
      table.foreignKeys.some(({ columns }) => columns.includes(name))
    return [
      ...new Set(this.#referred.filter((place) => asked(place) && !refers(place)).map(({ table }) => table)),
    ]
  }

  /** The referring column is first. */
  #keyPairs(table: Relation): [ColumnPlace, ColumnPlace][] {
    const pair = (name: string, to: Relation, target: string): [ColumnPlace, ColumnPlace] => [
      columnPlace(table, name),
      columnPlace(to, target),
    ]
    return table.foreignKeys.flatMap(({ columns, target, targetColumns }) =>
      this.model.index
        .relations([target])
        .flatMap((parent) => columns.map((name, at) => pair(name, parent, targetColumns[at] as string))),
    )
  }

  /** A column that defaults to the caller holds callers. */
  #defaults(table: Relation): [Place, Place][] {
    return table.columns.flatMap(({ name, default: text, sequences }) => {
      if (text === null || sequences.length > 0 || !/current_setting|\.\S+\(/.test(text)) return []
      return this.demands.origins
        .of(this.model.reader.clause(table, text))
        .flatMap((origin): [Place, Place][] =>
          origin.is === 'setting' && this.fieldOf(origin) ? [[columnPlace(table, name), origin]] : [],
        )
    })
  }

  /** Where nothing shows what the field `userId` is compared with, the columns `user_id` are the best guess. */
  #byName(tables: readonly Relation[], pairs: readonly (readonly Place[])[]): [Place, Place][] {
    const linked = new Set(pairs.flat().map((place) => this.fieldOf(place)))
    return this.fields
      .filter((field) => !linked.has(field) && /^(uuid|integer|bigint|text)$/.test(field.type))
      .flatMap((field) => {
        const name = defaultSetting(field.name).slice('rls.'.length)
        const fits = ({ name: own, baseType }: Column): boolean =>
          own === name &&
          (field.type === 'text' || baseType.startsWith(field.type === 'uuid' ? 'uuid' : 'int'))
        return tables
          .filter(({ columns }) => name.endsWith('_id') && columns.some(fits))
          .map((table): [Place, Place] => [columnPlace(table, name), settingPlace(field)])
      })
  }

  #kindOf(
    group: readonly Place[],
    allWishes: ReadonlyMap<string, readonly Wish[]>,
    isEnum: (place: ColumnPlace) => boolean,
    naming: ReadonlySet<string>,
  ): Kind {
    const columns = group.flatMap((place) => {
      const column = place.is === 'column' && place.table.columns.find(({ name }) => name === place.name)
      return place.is === 'column' && column ? { ...place, column } : []
    })
    const asked = group.filter((place) => place.is !== 'column')
    const wishes = group.flatMap((place) => allWishes.get(placeKey(place)) ?? [])
    const whole = asked.flatMap(
      (place) => (place.is === 'setting' && !place.path.length && this.fieldOf(place)) || [],
    )
    const types = [
      ...columns.map(({ column }) => column.baseType),
      ...whole.map(({ type }) => elementType(type)),
    ]
    const tested = (is: Place['is']): boolean =>
      wishes.some(({ place, value }) => place.is === is && typeof value === 'string' && value !== '')
    const listed = whole.some(({ schema }) => 'enum' in ((schema?.items ?? schema ?? {}) as object))
    // In `org = 0 or org = ctx.org` the constant marks a shared row, and makes no label of the tenant.
    const names = group.length > 1 && types.some((type) => NAMING_TYPE.test(type))
    const label =
      types.some((type) => LABEL_TYPE.test(type) || type === 'boolean') ||
      columns.some(isEnum) ||
      listed ||
      (group.length === 1 && columns.length === 1) ||
      (!names && tested(asked.length > 0 ? 'setting' : 'column'))
    return { columns, asked, wishes, label: label && !group.some((place) => naming.has(placeKey(place))) }
  }

  /** Ownership spreads from the context: to a row that holds one of its values, and on to what refers to that row. */
  #findOwners(
    keys: readonly (readonly [Place, Place])[],
    compared: readonly (readonly [Place, Place])[],
    naming: ReadonlySet<string>,
  ): void {
    const sources = [
      ...keys.map(([, target]) => target),
      ...compared.flatMap(([a, b]) => (isJudged(a) ? [b] : isJudged(b) ? [a] : [])),
    ].filter((place) => place.is === 'column')
    const spreading = groupBy(sources, ({ table }) => table.id)
    const add = (kind: Kind | undefined): unknown => kind && !kind.label && this.#owning.add(kind)
    for (const kind of this.all) if (kind.asked.length > 0) add(kind)
    for (const key of naming) add(this.#byPlace.get(key))
    for (const kind of this.#owning) {
      for (const { table } of kind.columns) {
        if (this.#owned.has(table)) continue
        this.#owned.add(table)
        for (const place of spreading.get(table.id) ?? []) add(this.at(place))
      }
    }
  }
}
