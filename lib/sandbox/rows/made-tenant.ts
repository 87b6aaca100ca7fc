import type { Kind, Kinds } from '../../analysis/kinds/kinds.js'
import { displayRelation, quoteIdentifier, quoteRelation, quoteValue } from '../../base/sql-text.js'
import type { ForeignKey, Relation } from '../../catalog/catalog.js'
import type { Caller } from '../caller.js'
import type { Attempt } from '../sandbox.js'
import { equalSql, pick, runForTexts, textList, type Values } from '../text-rows.js'
import { mayBeNull, typeOf } from './blueprint.js'
import { Draft } from './draft.js'
import { choicesOf, type Labels, sampleTypeOf } from './labels.js'
import { keysBehind, parentsAskedFor, repairDraft } from './repair-draft.js'
import { sampleValue } from './sample-values.js'
import { blankSettings, settingsOf } from './tenant-context.js'
import type { Workshop } from './workshop.js'

/** How often a refused row is changed and tried again. */
const MAX_TRIES = 12
/** How many rows may wait for their parents at once. */
const MAX_DEPTH = 40

/** No row could be made. `refusal` is the server's last answer. */
export class RowRefused extends Error {
  readonly table: Relation
  readonly refusal: Attempt<never> & { ok: false }

  constructor(table: Relation, refusal: RowRefused['refusal']) {
    super(`No row could be made in ${displayRelation(table)}: ${refusal.message}`, { cause: refusal.error })
    this.table = table
    this.refusal = refusal
  }
}

/** A tenant can do without the row, though less may then be open to it. */
export async function ifPossible<T>(making: Promise<T>): Promise<T | undefined> {
  try {
    return await making
  } catch (error) {
    if (error instanceof RowRefused) return undefined
    throw error
  }
}

const matches = (row: Values, wanted: Values): boolean =>
  [...wanted].every(([name, value]) => row.get(name) === value)
const failure = (message: string): RowRefused['refusal'] => ({
  ok: false,
  code: 'P0000',
  message,
  error: undefined,
})

/**
 * A tenant that exists only in a sandbox: a context, and rows that share no key with any other tenant's. It has
 * one value of each kind, so every comparison that a policy makes between its rows and its context comes out true.
 */
export class MadeTenant {
  readonly labels: Labels
  readonly role: string | undefined
  readonly #shop: Workshop
  readonly #values = new Map<Kind, string>()
  /** The kinds whose value is in a stored row, and so can no longer change. */
  readonly #settled = new Set<Kind>()
  readonly #rows = new Map<Relation, Values[]>()
  /** The rows that are waiting for their parents, outermost first. */
  readonly #waiting: Draft[] = []

  /** Where policies compare `current_user`, one tenant can have the role for its own. That is not an `outsider`. */
  constructor(shop: Workshop, role: string | undefined, labels: Labels = new Map(), outsider = false) {
    this.#shop = shop
    this.role = role
    this.labels = labels
    const byRole = shop.kinds.at({ is: 'role' })
    if (byRole && role !== undefined && !outsider) this.#settle(byRole, role)
  }

  get caller(): Caller {
    return this.callerWith((kind) => [this.valueOf(kind)])
  }

  /** Its context, with other values for some kinds. */
  callerWith(valuesOf: (kind: Kind) => readonly string[]): Caller {
    return {
      role: this.role,
      settings: settingsOf(this.#shop.kinds, { labels: this.labels, role: this.role, valuesOf }),
    }
  }

  valueOf(kind: Kind): string {
    const { kinds } = this.#shop
    const value =
      this.#values.get(kind) ??
      (kind.label ? choicesOf(kinds, kind).find((choice) => choice !== null) : undefined) ??
      sampleValue(sampleTypeOf(kinds, kind), true)
    this.#values.set(kind, value)
    return value
  }

  /** Makes the rows that its context names, such as its user. A trigger may need them, or choose their ids. */
  async register(): Promise<void> {
    for (const table of this.#shop.kinds.contextTables()) await ifPossible(this.#row(table, new Map(), false))
  }

  /** The rows that it has made in a table, as they were stored. */
  rowsIn(table: Relation): readonly Values[] {
    return this.#rows.get(table) ?? []
  }

  /** Its row in a table, with these values. One is made if there is none. Throws `RowRefused`. */
  row(table: Relation, wanted: Values = new Map()): Promise<Values> {
    return this.#row(table, wanted, true)
  }

  /** Makes one more row, and any that it has to refer to. Throws `RowRefused`. */
  insert(table: Relation, given: Values = new Map()): Promise<Values> {
    return this.#make(table, given, { complete: true, another: this.rowsIn(table).length > 0 })
  }

  async #row(table: Relation, wanted: Values, complete: boolean): Promise<Values> {
    const known = this.rowsIn(table).find((row) => matches(row, wanted))
    if (known) return known
    const { kinds } = this.#shop
    // A list that all tenants share may be filled already, and a row that is named may be another tenant's.
    if (wanted.size > 0 || !kinds.isOwned(table)) {
      const labelled = kinds.isOwned(table) ? wanted : new Draft(kinds, table, wanted, this.labels).values
      const joined = (wanted.size > 0 ? [] : table.columns).flatMap(({ name }) => {
        const kind = kinds.of(table, name)
        return kind && this.#settled.has(kind) ? [[name, this.valueOf(kind)] as const] : []
      })
      const found = await this.#find(table, wanted.size > 0 ? wanted : new Map([...joined, ...labelled]))
      if (found) return kinds.isOwned(table) ? found : this.#remember(table, found)
    }
    return await this.#make(table, wanted, {
      complete,
      another: wanted.size > 0 && this.rowsIn(table).length > 0,
    })
  }

  async #make(table: Relation, given: Values, how: { complete: boolean; another: boolean }): Promise<Values> {
    const { sandbox, kinds, presets } = this.#shop
    if (this.#waiting.length > MAX_DEPTH)
      throw new RowRefused(table, failure('its foreign keys never come to an end'))
    const draft = new Draft(kinds, table, new Map([...presets(table), ...given]), this.labels)
    draft.fill((kind) => this.valueOf(kind))
    this.#waiting.push(draft)
    try {
      for (let tries = 1; ; tries++) {
        const awaited = await this.#makeParents(draft, how.complete)
        if (awaited) {
          awaited.companions.push(draft, ...draft.companions)
          return this.#remember(table, draft.values)
        }
        const stored = await this.#store(draft)
        if (stored.ok) return this.#remember(table, stored.value)
        const adopted = stored.code === '23505' && !how.another && (await this.#adopt(draft, stored))
        if (adopted) return this.#remember(table, adopted)
        let repaired = stored.code === '23514' && (await this.#pointElsewhere(draft, stored))
        for (const one of [draft, ...draft.companions])
          repaired ||= await repairDraft(sandbox, kinds, one, stored)
        if (!repaired || tries === MAX_TRIES) throw new RowRefused(table, stored)
      }
    } finally {
      this.#waiting.pop()
    }
  }

  /** Points each foreign key at a row. If that closes a cycle, it gives the outermost row that this one must wait for. */
  async #makeParents(draft: Draft, complete: boolean): Promise<Draft | undefined> {
    const { kinds } = this.#shop
    const { table, values, chosen } = draft
    const pointed = new Set<string>()
    for (const key of table.foreignKeys.toSorted((a, b) => b.columns.length - a.columns.length)) {
      const [parent] = kinds.model.index.relations([key.target])
      if (!parent || key.columns.some((name) => values.get(name) === null)) continue
      const open = key.columns.filter((name) => !chosen.has(name) && !pointed.has(name))
      const optional = table.columns.filter(
        (column) => open.includes(column.name) && mayBeNull(table, column),
      )
      const wanted = pointing(
        key,
        pick(values, (name) => !open.includes(name)),
      )
      const waiting = this.#waiting.find((other) => other.table === parent && matches(other.values, wanted))
      const useful = optional.some(
        ({ name }) => kinds.isRead(table, name) || (complete && kinds.isOwned(parent)),
      )
      const leaveOut = (): void => {
        for (const { name } of optional) values.set(name, null)
      }
      if (
        optional.length > 0 &&
        (!useful ||
          (waiting &&
            !(useful && waiting !== draft && optional.some(({ name }) => kinds.isRead(table, name)))))
      ) {
        leaveOut()
        continue
      }
      try {
        const row = waiting ? this.#keyOf(waiting, key) : await this.#row(parent, wanted, false)
        for (const [at, name] of key.columns.entries()) {
          const target = key.targetColumns[at] as string
          if (open.includes(name)) values.set(name, row.get(target) ?? null)
          pointed.add(name)
        }
        if (waiting && waiting !== draft) waiting.companions.push(draft)
      } catch (error) {
        if (!(error instanceof RowRefused) || optional.length === 0) throw error
        leaveOut()
      }
    }
    // A parent that is itself waiting is not stored yet, and so this row has to wait with it.
    const parents = new Set(
      table.foreignKeys
        .filter(({ columns }) => columns.every((name) => values.get(name) != null))
        .map(({ target }) => target),
    )
    return this.#waiting.find(
      (outer) =>
        outer !== draft && outer.companions.some((other) => other === draft || parents.has(other.table.id)),
    )
  }

  /** Points the row at a parent of the sort that a check asks for. False if that changes nothing. */
  async #pointElsewhere(draft: Draft, refusal: RowRefused['refusal']): Promise<boolean> {
    let changed = false
    for (const { key, parent, values } of parentsAskedFor(this.#shop.kinds, draft, refusal)) {
      const known = this.rowsIn(parent).find((row) => matches(row, values))
      const row = known ?? (await ifPossible(this.#make(parent, values, { complete: false, another: true })))
      for (const [at, name] of row ? key.columns.entries() : []) {
        const value = row?.get(key.targetColumns[at] as string) ?? null
        changed ||= draft.values.get(name) !== value
        draft.values.set(name, value)
        draft.chosen.add(name)
      }
    }
    return changed
  }

  /** The values of a waiting row, with those that `key` refers to filled in. */
  #keyOf(draft: Draft, { targetColumns }: ForeignKey): Values {
    for (const name of targetColumns.filter((column) => !draft.values.has(column))) {
      draft.values.set(name, this.valueOf(this.#shop.kinds.of(draft.table, name) as Kind))
    }
    return draft.values
  }

  async #store(draft: Draft): Promise<Attempt<Values>> {
    const others = [...new Set(draft.companions)].map((other, at) => `row${at} as (${other.insertSql()})`)
    const start = others.length > 0 ? `with ${others.join(', ')} ` : ''
    const written = await this.#write(
      draft.table,
      start + draft.insertSql(),
      (stored) =>
        // A script has to give the same row, so it spells out what the defaults chose.
        start +
        draft.insertSql(
          new Map([...pick(stored, (name) => isKeyed(this.#shop.kinds, draft, name)), ...draft.values]),
        ),
    )
    if (!written.ok) return written
    return written.value ? { ok: true, value: written.value } : failure('a trigger discarded the row')
  }

  /** A trigger may have made the tenant's row already, as one that gives each new user a profile does. */
  async #adopt(draft: Draft, refusal: RowRefused['refusal']): Promise<Values | undefined> {
    const { kinds } = this.#shop
    const { table, values } = draft
    const [key = []] = keysBehind(kinds, table, refusal)
    const isOurs = (name: string): boolean => {
      const kind = kinds.of(table, name)
      return kinds.owns(kind) && this.#settled.has(kind)
    }
    if (key.length === 0 || (kinds.isOwned(table) && !key.some(({ name }) => isOurs(name)))) return undefined
    const where = pick(values, (name) => key.some((column) => column.name === name))
    const found = await this.#find(table, where)
    if (!found || !kinds.isOwned(table)) return found
    const changes = [...values].filter(
      ([name, value]) => (draft.chosen.has(name) || isOurs(name)) && found.get(name) !== value,
    )
    if (changes.length === 0) return found
    const set = changes.map(([name, value]) => `${quoteIdentifier(name)} = ${quoteValue(value)}`)
    const changed = await this.#write(
      table,
      `update ${quoteRelation(table)} set ${set.join(', ')} where ${equalSql(where)}`,
    )
    return (changed.ok && changed.value) || found
  }

  async #write(
    table: Relation,
    sql: string,
    replay?: (stored: Values) => string,
  ): Promise<Attempt<Values | undefined>> {
    const { sandbox, access, steps } = this.#shop
    let caller = access(table, this.caller)
    const attempt = (): Promise<Attempt<Values | undefined>> =>
      sandbox.keeping(() => this.#read(table, caller, (list) => `${sql} returning ${list}`))
    let written = await attempt()
    // A trigger may expect no context, as one that runs when a user signs up does.
    if (!written.ok && (written.error as { where?: string }).where) {
      caller = access(table, { role: this.role, settings: blankSettings(this.#shop.kinds) })
      const again = await attempt()
      if (again.ok) written = again
    }
    if (written.ok && written.value)
      steps.push({ caller, table, tenant: this, sql: replay?.(written.value) ?? sql })
    return written
  }

  async #find(table: Relation, where: Values): Promise<Values | undefined> {
    const { sandbox, access } = this.#shop
    const found = await sandbox.attempt(() =>
      this.#read(
        table,
        access(table, this.caller),
        (list) => `select ${list} from ${quoteRelation(table)} where ${equalSql(where)} limit 1`,
      ),
    )
    return found.ok ? found.value : undefined
  }

  async #read(
    { columns }: Relation,
    caller: Caller,
    statement: (list: string) => string,
  ): Promise<Values | undefined> {
    const list = textList(columns.map(({ name }) => `${quoteIdentifier(name)}::text`))
    const [texts] = await runForTexts(this.#shop.sandbox, caller, statement(list))
    return texts && new Map(columns.map(({ name }, at) => [name, texts[at] ?? null]))
  }

  #remember(table: Relation, row: Values): Values {
    this.#rows.set(table, [...this.rowsIn(table), row])
    for (const [name, value] of row) {
      const kind = this.#shop.kinds.of(table, name)
      if (kind && value !== null && !typeOf(table, name).array && !this.#isShared(table, name))
        this.#settle(kind, value)
    }
    return row
  }

  /** A row may be labelled with the constant that marks it as everybody's. That is not the tenant's own value. */
  #isShared(table: Relation, name: string): boolean {
    const { kinds } = this.#shop
    return (
      kinds.owns(kinds.of(table, name)) && new Draft(kinds, table, new Map(), this.labels).values.has(name)
    )
  }

  #settle(kind: Kind, value: string): void {
    if (!this.#settled.has(kind)) this.#values.set(kind, value)
    this.#settled.add(kind)
  }
}

/** The values that a key's columns have, under the names of the columns that they refer to. */
function pointing({ columns, targetColumns }: ForeignKey, values: Values): Values {
  return new Map(
    columns.flatMap((name, at) =>
      values.has(name) ? [[targetColumns[at] as string, values.get(name) ?? null] as const] : [],
    ),
  )
}

function isKeyed(kinds: Kinds, { table }: Draft, name: string): boolean {
  const column = table.columns.find((candidate) => candidate.name === name)
  const indexed = table.indexes.some(({ columns }) => columns.includes(name))
  return column?.generated === false && (indexed || kinds.of(table, name) !== undefined)
}
