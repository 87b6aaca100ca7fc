import { type Context, type Crossing, type Party, type Separation, type Stage, storesOf } from './crossing.js'
import type { Path } from './path.js'
import type { Shape } from './relation-shape.js'
import { placeId, type Row, RowSource } from './row-source.js'
import type { SharedRows } from './verification.js'

const SHOWN_KEYS = 5

function without(rows: readonly Row[], others: readonly Row[]): Row[] {
  const places = new Set(others.map(placeId))
  return rows.filter((row) => !places.has(placeId(row)))
}

/**
 * Parties are the named contexts. With no tenant column to say whose a row is, the select policies say it:
 * a row that one context sees and another does not is one that the other must not reach in any way.
 */
export class ContextSeparation implements Separation {
  /** Filled in when the table's own path is crossed. */
  readonly shared: SharedRows[] = []
  readonly #stage: Stage
  readonly #table: Shape

  constructor(stage: Stage, table: Shape) {
    this.#stage = stage
    this.#table = table
  }

  async crossings({ via, stores }: Path): Promise<{ crossings: Crossing[]; doubt?: string }> {
    const { named } = this.#stage
    if (named.length < 2) {
      return { crossings: [], doubt: 'it has no isolateBy, and fewer than two contexts were named' }
    }
    const within = via === 'partition' ? stores : undefined
    const seen = new Map<Context, Row[]>()
    for (const context of named) seen.set(context, await this.#source(context, this.#table, within).sample())

    const crossings: Crossing[] = []
    for (const [at, first] of named.entries()) {
      for (const second of named.slice(at + 1)) {
        const [firstRows = [], secondRows = []] = [seen.get(first), seen.get(second)]
        const a = await this.#party(first, firstRows, second)
        const b = await this.#party(second, secondRows, first)
        crossings.push({ intruder: a, victim: b }, { intruder: b, victim: a })
        if (via !== 'table') continue
        const shared = without(firstRows, a.sample)
        this.#share(first, second, [...shared, ...without(without(secondRows, b.sample), shared)])
      }
    }
    if (crossings.some(({ victim }) => victim.rows.length > 0)) return { crossings }
    if ([...seen.values()].every((rows) => rows.length === 0)) {
      return { crossings: [], doubt: 'none of the named contexts sees a row' }
    }
    if (this.#table.active) return { crossings: [], doubt: 'the named contexts see the same rows' }
    return { crossings: await this.#unguarded(seen), doubt: 'row-level security does not apply to the role' }
  }

  guards(parent: Shape): boolean {
    return parent.enabled
  }

  async parentRows(parent: Shape, { intruder, victim }: Crossing): Promise<Row[] | null> {
    const source = this.#source(victim.contexts[0] as Context, parent)
    const seen = await source.sample()
    const hidden = without(seen, await this.#source(intruder.contexts[0] as Context, parent).find(seen))
    return seen.length > 0 && hidden.length === 0 ? null : await source.load(hidden)
  }

  /** With the policies out of play, the rows are shared by nobody's choice: anonymous reaching them shows it. */
  async #unguarded(seen: ReadonlyMap<Context, Row[]>): Promise<Crossing[]> {
    const [owner, sample] = [...seen].find(([, rows]) => rows.length > 0) as [Context, Row[]]
    const source = this.#source(owner, this.#table)
    const victim = { contexts: [owner], sample, rows: await source.load(sample), source }
    return [{ victim, intruder: { contexts: [this.#stage.anonymous], sample: [], rows: [], source } }]
  }

  async #party(context: Context, seen: readonly Row[], other: Context): Promise<Party> {
    const source = this.#source(context, this.#table)
    const hidden = without(seen, await this.#source(other, this.#table).find(seen))
    // Those that anonymous sees go first, so that they are among the few that are tried.
    const { rehearsal, anonymous } = this.#stage
    const open = await rehearsal.attempt(() => this.#source(anonymous, this.#table).find(hidden))
    const rest = without(hidden, open.ok ? open.value : [])
    const sample = [...without(hidden, rest), ...rest]
    return { contexts: [context], sample, rows: await source.load(sample), source }
  }

  #share(first: Context, second: Context, rows: readonly Row[]): void {
    if (rows.length === 0) return
    const keys = rows
      .slice(0, SHOWN_KEYS)
      .map(({ values, ctid }) => (values.size > 0 ? Object.fromEntries(values) : { ctid }))
    this.shared.push({ contexts: [first.name, second.name], count: rows.length, keys })
  }

  #source({ actor }: Context, table: Shape, within?: readonly Shape[]): RowSource {
    const { rehearsal, samplePages } = this.#stage
    return new RowSource(rehearsal, { actor, stores: storesOf(this.#stage, table), within, samplePages })
  }
}
