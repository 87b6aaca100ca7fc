import { primaryKey } from '../../../analysis/keys.js'
import { placeKey } from '../../../analysis/kinds/origins.js'
import { quoteIdentifier, quoteNames, quoteRelation, quoteValue } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { arrayLiteral } from '../../../context/array-literal.js'
import type { Caller } from '../../../sandbox/caller.js'
import { mayBeNull, typeOf } from '../../../sandbox/rows/blueprint.js'
import { Draft } from '../../../sandbox/rows/draft.js'
import { MadeTenant, RowRefused } from '../../../sandbox/rows/made-tenant.js'
import { repairDraft } from '../../../sandbox/rows/repair-draft.js'
import { isText, sampleValue } from '../../../sandbox/rows/sample-values.js'
import { blankSettings } from '../../../sandbox/rows/tenant-context.js'
import type { Workshop } from '../../../sandbox/rows/workshop.js'
import { equalSql, merge, pick, selectTexts, type Values } from '../../../sandbox/text-rows.js'
import type { Example, ExampleRow, ExampleSetting, ExampleStep, Owner } from '../model/counterexample.js'
import type { Subject } from '../model/subject.js'

/** How often a refused insert is changed and tried again. */
const MAX_TRIES = 6

/** The server did not do what the solver expected. */
export class NotReplayed extends Error {}

/** A made tenant whose context has the solver's values. */
class Player extends MadeTenant {
  readonly #settings: readonly ExampleSetting[]
  readonly #scene: Scene

  constructor(scene: Scene, shop: Workshop, settings: readonly ExampleSetting[], outsider: boolean) {
    super(shop, scene.subject.identity.name, new Map(), outsider)
    this.#settings = settings
    this.#scene = scene
  }

  override get caller(): Caller {
    const labels = this.labels as Map<string, string | null>
    const whole = this.#settings.map((part) => {
      const text = this.#scene.actual(part.text)
      labels.set(placeKey({ is: 'setting', ...part }), text)
      const list = part.isArray && text !== null && part.path.length === 0
      return list ? [[part.name, arrayLiteral([text])]] : []
    })
    const { role, settings } = super.caller
    return { role, settings: { ...settings, ...Object.fromEntries(whole.flat()) } }
  }
}

function parentsFirst(rows: readonly ExampleRow[], subject: Subject): ExampleRow[] {
  const order: Relation[] = []
  const seen = new Set<Relation>()
  const visit = (table: Relation): void => {
    if (seen.has(table)) return
    seen.add(table)
    for (const parent of subject.model.index.relations(table.foreignKeys.map(({ target }) => target)))
      visit(parent)
    order.push(table)
  }
  for (const { table } of rows) visit(table)
  return rows.toSorted((a, b) => order.indexOf(a.table) - order.indexOf(b.table))
}

/** An example on the server, inside a sandbox. */
export class Scene {
  readonly subject: Subject
  readonly shop: Workshop
  readonly example: Example
  readonly tenants: Readonly<Record<Owner, MadeTenant>>
  /** The rows as they are now, by their ids in the example. */
  readonly stored: Map<string, Values> = new Map()
  readonly initial: Map<string, Values> = new Map()
  /** The attacker's statements so far. */
  readonly sent: string[] = []
  /** A trigger may replace an id with one of its own. */
  readonly #replaced = new Map<string, string>()

  constructor(subject: Subject, shop: Workshop, example: Example) {
    this.subject = subject
    this.shop = shop
    this.example = example
    const { first, second } = example.contexts
    this.tenants = {
      first: new Player(this, shop, first, false),
      second: new Player(this, shop, second, true),
      nobody: new Player(this, shop, [], true),
    }
  }

  get attacker(): Caller {
    return this.tenants.first.caller
  }

  get anonymous(): Caller {
    const { role } = this.attacker
    const blank = blankSettings(this.subject.kinds)
    return {
      role,
      settings:
        'request.jwt.claims' in blank ? { ...blank, 'request.jwt.claims': JSON.stringify({ role }) } : blank,
    }
  }

  actual(text: string | null): string | null {
    return text === null ? null : (this.#replaced.get(text) ?? text)
  }

  /** Makes the rows, and the parents that the statements name. The texts of `marked` get values that no other row has. */
  async setUp(marked?: Relation): Promise<void> {
    for (const row of parentsFirst(this.example.rows, this.subject)) {
      const { table, owner, id } = row
      const wanted = this.#values(row.values)
      const texts = table.columns.filter(
        ({ name, generated }) =>
          !generated &&
          isText(typeOf(table, name)) &&
          !table.foreignKeys.some(({ columns }) => columns.includes(name)),
      )
      const marks = new Map(
        table === marked && owner === 'second'
          ? texts.map(({ name }) => [name, sampleValue(typeOf(table, name), true)])
          : [],
      )
      const stored = await this.#make(this.tenants[owner], table, [merge(marks, wanted), wanted])
      for (const name of this.subject.tenancy(table).keys) {
        const [asked, got] = [row.values.get(name), stored.get(name)]
        if (asked && got && this.subject.isOwnId(table, name)) this.#replaced.set(asked, got)
        else if (wanted.has(name) && wanted.get(name) !== got && !typeOf(table, name).array)
          throw new NotReplayed(`a trigger changed ${name} in a row of ${table.name}`)
      }
      this.stored.set(id, stored)
      this.initial.set(id, stored)
    }
  }

  /** A condition that finds the row, on the columns that `readable` passes. Undefined if those do not tell it apart. */
  finder(
    table: Relation,
    row: Values,
    readable: (column: string) => boolean = () => true,
  ): Values | undefined {
    const key = primaryKey(table) ?? []
    const known = (name: string): boolean => readable(name) && row.get(name) != null
    if (key.length > 0 && key.every(known)) return pick(row, (name) => key.includes(name))
    const keys = this.subject.tenancy(table).keys.filter(known)
    const plain = (name: string): boolean =>
      /^(int|uuid|text|varchar|bool)/.test(typeOf(table, name).name) && readable(name)
    return keys.length > 0
      ? pick(row, (name) => keys.includes(name) || (plain(name) && this.subject.matters(table, name)))
      : undefined
  }

  /** The versions of the rows that `caller` sees. Undefined stands for one who sees all. */
  async versions(table: Relation, where: Values, caller?: Caller): Promise<string[]> {
    const { sandbox, access } = this.shop
    const from = `${quoteRelation(table)} where ${equalSql(where)}`
    const found = await sandbox.attempt(() =>
      selectTexts(
        sandbox,
        caller ?? access(table, this.tenants.second.caller),
        ['tableoid::text || ctid::text'],
        from,
      ),
    )
    if (!found.ok && (!caller || found.code !== '42501')) throw new NotReplayed(found.message)
    return found.ok ? found.value.map(([version]) => `${version}`) : []
  }

  /** Whether the statement gives a row. One that is refused gives none. */
  async gives(caller: Caller, sql: string): Promise<boolean> {
    const { sandbox } = this.shop
    const found = await sandbox.attempt(async () => {
      await sandbox.become(caller)
      return await sandbox.rows(sql)
    })
    return found.ok && found.value.length > 0
  }

  callSql({ move, values }: ExampleStep): string {
    if (move.is !== 'call') throw new NotReplayed('the statement is no call')
    const types = move.routine.signature.split(', ')
    const args = [...this.#values(values).values()].map((text, at) => `${quoteValue(text)}::${types[at]}`)
    return `${quoteRelation(move.routine)}(${args.join(', ')})`
  }

  /** Makes the parents that the statements need, and gives a function for each that sends it. */
  async prepare(steps: readonly ExampleStep[]): Promise<(() => Promise<void>)[]> {
    const prepared: (() => Promise<void>)[] = []
    for (const step of steps) {
      const values = step.target ? await this.#withParents(step, step.target.table) : step.values
      prepared.push(() => this.#send(step, values))
    }
    return prepared
  }

  /** Sends the first of the statements that the server takes and that changes a row. */
  async sendAny(
    statements: readonly string[],
  ): Promise<{ code: string; message: string; error: unknown } | undefined> {
    const { sandbox } = this.shop
    let refusal = { code: '', message: 'the statement changed no row', error: {} as unknown }
    for (const sql of statements) {
      const outcome = await sandbox.keeping(async () => {
        await sandbox.become(this.attacker)
        const { numAffectedRows } = await sandbox.execute(sql)
        // A deferred constraint would stop the commit.
        await sandbox.execute('set constraints all immediate')
        return numAffectedRows
      })
      if (outcome.ok && outcome.value !== 0n) return void this.sent.push(sql)
      if (!outcome.ok) refusal = outcome
    }
    return refusal
  }

  #values(values: Values): Map<string, string | null> {
    return new Map([...values].map(([name, text]) => [name, this.actual(text)]))
  }

  async #make(tenant: MadeTenant, table: Relation, choices: readonly Values[]): Promise<Values> {
    let refusal: unknown
    // A trigger may have made the row already.
    for (const making of [
      ...choices.map((values) => () => tenant.insert(table, values)),
      () => tenant.row(table, choices.at(-1)),
    ]) {
      try {
        return await making()
      } catch (error) {
        if (!(error instanceof RowRefused)) throw error
        refusal ??= error
      }
    }
    throw refusal
  }

  async #withParents({ move, values: given }: ExampleStep, table: Relation): Promise<Values> {
    const values = this.#values(given)
    const addedBy = (parent: Relation): boolean =>
      this.example.steps.some(
        (step) => step.move.is === 'call' || (step.target?.table === parent && step.values !== given),
      )
    for (const key of table.foreignKeys) {
      const [parent] = this.subject.model.index.relations([key.target])
      const set = key.columns.filter((name) => values.has(name))
      const needed =
        move.is === 'insert' &&
        table.columns.some(
          (column) =>
            key.columns.includes(column.name) && !mayBeNull(table, column) && column.default === null,
        )
      if (!parent || set.some((name) => values.get(name) === null) || (set.length === 0 && !needed)) continue
      if (set.length < key.columns.length && move.is !== 'insert') continue
      const wanted = new Map(
        set.map((name) => [key.targetColumns[key.columns.indexOf(name)] as string, values.get(name) ?? null]),
      )
      if (set.length > 0 && addedBy(parent) && this.example.rows.some((row) => row.table === parent)) continue
      const owner =
        set.map((name) => this.example.owners.get(given.get(name) ?? '')).find((side) => side !== 'first') ??
        'first'
      const row = await this.tenants[owner].row(parent, wanted)
      for (const [at, name] of key.columns.entries())
        values.set(name, row.get(key.targetColumns[at] as string) ?? null)
    }
    return values
  }

  async #send(step: ExampleStep, values: Values): Promise<void> {
    const { move, target } = step
    const refusal =
      move.is === 'call'
        ? await this.sendAny(
            [`select ${this.callSql(step)}`, `call ${this.callSql(step)}`].slice(
              0,
              /^CREATE OR REPLACE PROC/.test(move.routine.definition ?? '') ? 2 : 1,
            ),
          )
        : move.is === 'insert' && target
          ? await this.#insert(step, move.relation, target, values)
          : await this.#change(step, move.relation, values)
    if (refusal) throw new NotReplayed(refusal.message)
  }

  async #insert(
    { added }: ExampleStep,
    door: Relation,
    { table, labels }: NonNullable<ExampleStep['target']>,
    values: Values,
  ): ReturnType<Scene['sendAny']> {
    const { subject, shop } = this
    const draft = new Draft(subject.kinds, table, values, new Map())
    draft.fill((kind) => this.tenants.first.valueOf(kind))
    for (let tries = 1; ; tries++) {
      const granted = pick(draft.values, (name) => subject.can('insert', door, labels.get(name) ?? ''))
      const names = quoteNames([...granted.keys()].map((name) => labels.get(name) ?? name))
      const through = `insert into ${quoteRelation(door)} (${names}) values (${[...granted.values()].map(quoteValue).join(', ')})`
      const refusal = await this.sendAny([door === table ? draft.insertSql(granted) : through])
      if (!refusal && added) this.stored.set(added, granted)
      if (
        !refusal ||
        tries === MAX_TRIES ||
        !(await repairDraft(shop.sandbox, subject.kinds, draft, refusal))
      )
        return refusal
    }
  }

  /** The statement for one row, then for every row in reach. Only the second is spared the select policies. */
  changeSql(
    command: 'update' | 'delete',
    door: Relation,
    target: NonNullable<ExampleStep['target']>,
    row: Values,
    values: Values,
  ): string[] {
    const { table, labels } = target
    const label = (name: string): string => quoteIdentifier(labels.get(name) ?? name)
    const can =
      (privilege: string) =>
      (name: string): boolean =>
        labels.has(name) && this.subject.can(privilege, door, labels.get(name))
    const idle = table.columns
      .filter(
        ({ name, generated, identity }) =>
          can('update')(name) && !generated && identity !== 'always' && row.has(name),
      )
      .toSorted(
        (a, b) =>
          Number(this.subject.matters(table, a.name) || !!primaryKey(table)?.includes(a.name)) -
          Number(this.subject.matters(table, b.name) || !!primaryKey(table)?.includes(b.name)),
      )
    const set = values.size > 0 ? values : pick(row, (name) => name === idle[0]?.name)
    const sql =
      command === 'delete'
        ? `delete from ${quoteRelation(door)}`
        : `update ${quoteRelation(door)} set ${[...set].map(([name, text]) => `${label(name)} = ${quoteValue(text)}`).join(', ')}`
    const where = this.finder(table, row, can('select'))
    return [...(where ? [`${sql} where ${equalSql(where, label)}`] : []), sql]
  }

  async #change(
    { move, target, old = '' }: ExampleStep,
    door: Relation,
    values: Values,
  ): ReturnType<Scene['sendAny']> {
    const row = this.stored.get(old) ?? new Map()
    if (!target || (move.is !== 'update' && move.is !== 'delete'))
      throw new NotReplayed('the statement cannot be spelt')
    this.stored.set(old, merge(row, values))
    return await this.sendAny(this.changeSql(move.is, door, target, row, values))
  }
}
