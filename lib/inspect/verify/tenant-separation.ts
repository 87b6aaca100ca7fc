import { quoteIdentifier, quoteLiteral } from '../../base/sql-text.js'
import { compareRelations } from '../../policy/security-state.js'
import type { TenantBoundary } from '../../policy/tenant-boundary.js'
import type { Actor } from '../../sandbox/actor.js'
import { fullReader } from '../../sandbox/full-reader.js'
import { type Crossing, orderedPairs, type Party, type Separation, type Stage, storesOf } from './crossing.js'
import { guessContexts, placeholder } from './guess-contexts.js'
import type { Path } from './path.js'
import type { Shape } from './relation-shape.js'
import { type Row, RowSource } from './row-source.js'

/** The boundary on `table` that reads the same field as `like`. */
export function twinBoundary(stage: Stage, table: Shape, like: TenantBoundary): TenantBoundary | undefined {
  return stage.boundaries.find(
    (other) => compareRelations(other.table, table) === 0 && other.field.name === like.field.name,
  )
}

/** Parties are tenants: those of the named contexts, and as many from the data as it takes to have two. */
export class TenantSeparation implements Separation {
  readonly boundary: TenantBoundary
  readonly #stage: Stage
  readonly #table: Shape
  readonly #readers = new Map<Shape, Actor | undefined>()
  #tenants: Party[] | undefined

  constructor(stage: Stage, table: Shape, boundary: TenantBoundary) {
    this.#stage = stage
    this.#table = table
    this.boundary = boundary
  }

  async crossings({ store }: Path): Promise<{ crossings: Crossing[]; doubt?: string }> {
    this.#tenants ??= await this.#parties(this.#table)
    const parties = store === this.#table ? [...this.#tenants] : await this.#parties(store)
    const owners = parties.filter(({ rows }) => rows.length > 0)
    // A partition may well be one tenant's alone.
    const outsider = this.#tenants.find(({ tenant }) => tenant !== parties[0]?.tenant)
    if (parties.length === 1 && outsider) parties.push({ ...outsider, sample: [], rows: [] })

    const enough = owners.length > 0 && this.#tenants.filter(({ rows }) => rows.length > 0).length > 1
    const stranger = placeholder(this.boundary.field)
    if (parties.length === 1 && parties[0]?.tenant !== stranger) {
      parties.push(await this.#party(store, stranger, parties[0]?.source))
    }
    const crossings = orderedPairs(parties).map(([intruder, victim]) => ({ intruder, victim }))
    return enough ? { crossings } : { crossings, doubt: await this.#doubt(owners.length) }
  }

  guards(parent: Shape): boolean {
    return twinBoundary(this.#stage, parent, this.boundary) !== undefined
  }

  async parentRows(parent: Shape, { victim }: Crossing): Promise<Row[]> {
    const { column } = twinBoundary(this.#stage, parent, this.boundary) as TenantBoundary
    const actor = (await this.#reader(parent)) ?? victim.source.actor
    const source = this.#source(actor, parent)
    return await source.load(
      await source.sample(`${quoteIdentifier(column)} = ${quoteLiteral(`${victim.tenant}`)}`),
    )
  }

  async #doubt(owners: number): Promise<string> {
    if (await this.#reader(this.#table)) return owners === 0 ? 'it has no rows' : 'only one tenant has rows'
    return this.#stage.named.length === 0
      ? 'the login cannot read every row to find two tenants, and no contexts were named'
      : 'fewer than two of the named contexts see rows of their own tenant'
  }

  async #parties(store: Shape): Promise<Party[]> {
    // With nothing else to go by, whatever anonymous sees still shows a leak.
    const blind =
      this.#stage.named.length === 0 ? this.#source(this.#stage.anonymous.actor, store) : undefined
    const full = (await this.#fullSource(store)) ?? (store === this.#table ? blind : undefined)
    const { column, field } = this.boundary
    const named = this.#stage.named.flatMap(({ actor }) => actor.settings[field.setting] || [])
    const parties: Party[] = []
    const lacking = (): boolean => parties.filter(({ rows }) => rows.length > 0).length < 2
    const add = async (tenant: string): Promise<void> => {
      const party = await this.#party(store, tenant, full)
      if (parties.every((other) => other.tenant !== party.tenant)) parties.push(party)
    }
    for (const tenant of new Set(named)) await add(tenant)
    for (const tenant of full && lacking() ? await full.twoValues(column) : []) {
      if (lacking()) await add(tenant)
    }
    return parties
  }

  async #party(store: Shape, tenant: string, full: RowSource | undefined): Promise<Party> {
    const { column, field } = this.boundary
    const named = this.#stage.named.filter(({ actor }) => actor.settings[field.setting] === tenant)
    const within = store === this.#table ? undefined : storesOf(this.#stage, store)
    const sources = full ? [full] : named.map(({ actor }) => this.#source(actor, this.#table, within))
    let source = sources[0] as RowSource
    let sample: Row[] = []
    for (const candidate of sources) {
      if (sample.length > 0) break
      source = candidate
      sample = await source.sample(`${quoteIdentifier(column)} = ${quoteLiteral(tenant)}`)
    }
    const rows = await source.load(sample)
    // PostgreSQL's own spelling, so that 1.0 and 1 are one tenant.
    const spelled = rows[0]?.values.get(column) ?? tenant
    const guessed = await guessContexts(this.#stage, this.boundary, this.#table, spelled, rows)
    return { tenant: spelled, contexts: [...named, ...guessed], sample, rows, source }
  }

  async #fullSource(store: Shape): Promise<RowSource | undefined> {
    const own = await this.#reader(store)
    if (own) return this.#source(own, store)
    const parents = await this.#reader(this.#table)
    return parents && this.#source(parents, this.#table, storesOf(this.#stage, store))
  }

  async #reader(table: Shape): Promise<Actor | undefined> {
    if (!this.#readers.has(table)) this.#readers.set(table, await fullReader(this.#stage.rehearsal, table))
    return this.#readers.get(table)
  }

  #source(actor: Actor, table: Shape, within?: readonly Shape[]): RowSource {
    const { rehearsal, samplePages } = this.#stage
    return new RowSource(rehearsal, { actor, stores: storesOf(this.#stage, table), within, samplePages })
  }
}
