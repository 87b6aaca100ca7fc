import type { AppRelation } from './app-relation.js'
import type { Attack } from './attack.js'
import type { Path } from './path.js'
import type { PathSql } from './path-sql.js'
import { placeId, type Row } from './row.js'
import type { OwnerPair, RowOwner } from './row-owner.js'
import { RowSource } from './row-source.js'
import type { StoredSeparation } from './separation.js'
import { storedAttacks } from './stored-attacks.js'
import type { SharedRows } from './verification.js'
import type { Context, TableRun } from './verify-run.js'

const SHOWN_KEYS = 5
export const SAME_ROWS = 'the named contexts see the same rows'

function without(rows: readonly Row[], others: readonly Row[]): Row[] {
  const places = new Set(others.map(placeId))
  return rows.filter((row) => !places.has(placeId(row)))
}

/**
 * Owners are the named contexts. With no tenant column to say whose a row is, the select policies say it:
 * a row that one context sees and another does not is one that the other must not reach in any way.
 */
export class ContextSeparation implements StoredSeparation {
  /** The rows that two contexts both see. `pairs` finds them on the path that names the table itself. */
  readonly shared: SharedRows[] = []
  readonly #run: TableRun
  readonly #table: AppRelation

  constructor(run: TableRun, table: AppRelation) {
    this.#run = run
    this.#table = table
  }

  async pairs({ via, stores }: Path): Promise<{ pairs: OwnerPair[]; doubt?: string }> {
    const { named } = this.#run
    if (named.length < 2) {
      return { pairs: [], doubt: 'it has no isolateBy, and fewer than two contexts were named' }
    }
    const within = via === 'partition' ? stores : undefined
    const seen = new Map<Context, Row[]>()
    for (const context of named) seen.set(context, await this.#source(context, this.#table, within).sample())

    const pairs: OwnerPair[] = []
    for (const [at, first] of named.entries()) {
      for (const second of named.slice(at + 1)) {
        const [firstRows = [], secondRows = []] = [seen.get(first), seen.get(second)]
        const a = await this.#owner(first, firstRows, second)
        const b = await this.#owner(second, secondRows, first)
        pairs.push({ intruder: a, victim: b }, { intruder: b, victim: a })
        if (via !== 'table') continue
        const shared = without(firstRows, a.sample)
        this.#share(first, second, [...shared, ...without(without(secondRows, b.sample), shared)])
      }
    }
    if (pairs.some(({ victim }) => victim.rows.length > 0)) return { pairs }
    if ([...seen.values()].every((rows) => rows.length === 0)) {
      return { pairs: [], doubt: 'none of the named contexts sees a row' }
    }
    if (this.#table.active) return { pairs: [], doubt: SAME_ROWS }
    return { pairs: await this.#unguarded(seen), doubt: 'row-level security does not apply to the role' }
  }

  attacks(sql: PathSql): Attack[] {
    return storedAttacks(this.#run, this, sql)
  }

  guards(parent: AppRelation): boolean {
    return parent.enabled
  }

  async parentRows(parent: AppRelation, { intruder, victim }: OwnerPair): Promise<Row[] | null> {
    const source = this.#source(victim.contexts[0] as Context, parent)
    const seen = await source.sample()
    const hidden = without(seen, await this.#source(intruder.contexts[0] as Context, parent).find(seen))
    return seen.length > 0 && hidden.length === 0 ? null : await source.load(hidden)
  }

  /** If no policy applies to the role, all contexts see the same rows by accident. Anonymous reaching them is the leak. */
  async #unguarded(seen: ReadonlyMap<Context, Row[]>): Promise<OwnerPair[]> {
    const [owner, sample] = [...seen].find(([, rows]) => rows.length > 0) as [Context, Row[]]
    const source = this.#source(owner, this.#table)
    const victim = { contexts: [owner], sample, rows: await source.load(sample), source }
    return [{ victim, intruder: { contexts: [this.#run.anonymous], sample: [], rows: [], source } }]
  }

  async #owner(context: Context, seen: readonly Row[], other: Context): Promise<RowOwner> {
    const source = this.#source(context, this.#table)
    const hidden = without(seen, await this.#source(other, this.#table).find(seen))
    // Those that anonymous sees go first, so that they are among the few that are tried.
    const { sandbox, anonymous } = this.#run
    const open = await sandbox.attempt(() => this.#source(anonymous, this.#table).find(hidden))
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

  #source({ caller }: Context, table: AppRelation, within?: readonly AppRelation[]): RowSource {
    return new RowSource(this.#run, caller, table, within)
  }
}
