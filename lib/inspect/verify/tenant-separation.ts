import { boundariesOn, tenantColumnOf } from '../../analysis/tenant-columns.js'
import { quoteIdentifier, quoteLiteral } from '../../base/sql-text.js'
import type { TenantBoundary } from '../../policy/tenant-boundary.js'
import type { Caller } from '../../sandbox/caller.js'
import { fullReader } from '../../sandbox/full-reader.js'
import type { AppRelation } from './app-relation.js'
import type { Attack } from './attack.js'
import { guessContexts, placeholder } from './guess-contexts.js'
import type { Path } from './path.js'
import type { PathSql } from './path-sql.js'
import { placeId, type Row } from './row.js'
import type { OwnerPair, RowOwner } from './row-owner.js'
import { RowSource } from './row-source.js'
import type { StoredSeparation } from './separation.js'
import { storedAttacks } from './stored-attacks.js'
import { storesOf, type TableRun } from './verify-run.js'

/** Owners are tenants: those of the named contexts, and as many from the data as it takes to have two. */
export class TenantSeparation implements StoredSeparation {
  readonly boundary: TenantBoundary
  readonly column: string
  readonly visible: string | undefined
  readonly #run: TableRun
  readonly #table: AppRelation
  readonly #readers = new Map<AppRelation, Caller | undefined>()
  #tenants: RowOwner[] | undefined

  constructor(run: TableRun, table: AppRelation, boundary: TenantBoundary) {
    this.#run = run
    this.#table = table
    this.boundary = boundary
    this.column = boundary.column
    this.visible = boundary.alsoVisible
  }

  async pairs({ store }: Path): Promise<{ pairs: OwnerPair[]; doubt?: string }> {
    this.#tenants ??= await this.#owners(this.#table)
    const owners = store === this.#table ? [...this.#tenants] : await this.#owners(store)
    const withRows = owners.filter(({ rows }) => rows.length > 0)
    // A partition may hold the rows of one tenant only. The intruder is then another tenant of the table.
    const outsider = this.#tenants.find(({ tenant }) => tenant !== owners[0]?.tenant)
    if (owners.length === 1 && outsider) owners.push({ ...outsider, sample: [], rows: [] })

    const enough = withRows.length > 0 && this.#tenants.filter(({ rows }) => rows.length > 0).length > 1
    const stranger = placeholder(this.boundary.field)
    if (owners.length === 1 && owners[0]?.tenant !== stranger) {
      owners.push(await this.#owner(store, stranger, owners[0]?.source))
    }
    const pairs = owners.flatMap((intruder) =>
      owners.filter((owner) => owner !== intruder).map((victim) => ({ intruder, victim })),
    )
    return enough ? { pairs } : { pairs, doubt: await this.#doubt(withRows.length) }
  }

  attacks(sql: PathSql): Attack[] {
    return storedAttacks(this.#run, this, sql)
  }

  guards(parent: AppRelation): boolean {
    return tenantColumnOf(this.#run.boundaries, parent, this.boundary) !== undefined
  }

  async parentRows(parent: AppRelation, { intruder, victim }: OwnerPair): Promise<Row[] | null> {
    const column = tenantColumnOf(this.#run.boundaries, parent, this.boundary) as string
    const caller = (await this.#reader(parent)) ?? victim.source.caller
    const source = new RowSource(this.#run, caller, parent)
    const rows = await source.sample(`${quoteIdentifier(column)} = ${quoteLiteral(`${victim.tenant}`)}`)
    const [reader] = intruder.contexts
    const shares = boundariesOn(this.#run.boundaries, parent).some(
      ({ alsoVisible }) => alsoVisible !== undefined,
    )
    const shown = shares && reader ? await new RowSource(this.#run, reader.caller, parent).find(rows) : []
    const hidden = rows.filter((row) => !shown.map(placeId).includes(placeId(row)))
    return rows.length > 0 && hidden.length === 0 ? null : await source.load(hidden)
  }

  async #doubt(owners: number): Promise<string> {
    if (await this.#reader(this.#table)) return owners === 0 ? 'it has no rows' : 'only one tenant has rows'
    return this.#run.named.length === 0
      ? 'the login cannot read every row to find two tenants, and no contexts were named'
      : 'fewer than two of the named contexts see rows of their own tenant'
  }

  async #owners(store: AppRelation): Promise<RowOwner[]> {
    // If nobody reads every row and no context was named, any row that anonymous sees is still a leak.
    const blind =
      this.#run.named.length === 0 ? new RowSource(this.#run, this.#run.anonymous.caller, store) : undefined
    const full = (await this.#fullSource(store)) ?? (store === this.#table ? blind : undefined)
    const { column, field } = this.boundary
    const named = this.#run.named.flatMap(({ caller }) => caller.settings[field.setting] || [])
    const owners: RowOwner[] = []
    const lacking = (): boolean => owners.filter(({ rows }) => rows.length > 0).length < 2
    const add = async (tenant: string): Promise<void> => {
      const owner = await this.#owner(store, tenant, full)
      if (owners.every((other) => other.tenant !== owner.tenant)) owners.push(owner)
    }
    for (const tenant of new Set(named)) await add(tenant)
    for (const tenant of full && lacking() ? await full.twoValues(column) : []) {
      if (lacking()) await add(tenant)
    }
    return owners
  }

  async #owner(store: AppRelation, tenant: string, full: RowSource | undefined): Promise<RowOwner> {
    const { column, field } = this.boundary
    const named = this.#run.named.filter(({ caller }) => caller.settings[field.setting] === tenant)
    const within = store === this.#table ? undefined : storesOf(this.#run, store)
    const sources = full
      ? [full]
      : named.map(({ caller }) => new RowSource(this.#run, caller, this.#table, within))
    let source = sources[0] as RowSource
    let sample: Row[] = []
    for (const candidate of sources) {
      if (sample.length > 0) break
      source = candidate
      sample = await source.sample(`${quoteIdentifier(column)} = ${quoteLiteral(tenant)}`)
    }
    const rows = await source.load(sample)
    // The tenant is spelt as PostgreSQL prints it, so that 1.0 and 1 count as one tenant.
    const spelled = rows[0]?.values.get(column) ?? tenant
    const guessed = await guessContexts(this.#run, this.boundary, this.#table, spelled, rows)
    return { tenant: spelled, contexts: [...named, ...guessed], sample, rows, source }
  }

  async #fullSource(store: AppRelation): Promise<RowSource | undefined> {
    const own = await this.#reader(store)
    if (own) return new RowSource(this.#run, own, store)
    const parents = await this.#reader(this.#table)
    return parents && new RowSource(this.#run, parents, this.#table, storesOf(this.#run, store))
  }

  async #reader(table: AppRelation): Promise<Caller | undefined> {
    if (!this.#readers.has(table)) this.#readers.set(table, await fullReader(this.#run, table))
    return this.#readers.get(table)
  }
}
