import { Kysely, sql } from 'kysely'
import { entries, insert, type Ledger, ROWS_EACH, sleep, type Tables } from '../faults/ledger.js'
import type { Stack } from '../faults/stacks.js'
import { type Books, Violation } from './books.js'
import type { Disturber } from './disturber.js'
import type { Random } from './random.js'

export const TENANTS = 50
export const QUERY_TIMEOUT = 250

export interface World {
  app: Ledger
  stack: Pick<Stack, 'db' | 'dialect'>
  books: Books
  disturber: Disturber
  count(what: string, times?: number): void
  killBackend(choice: number): Promise<unknown>
  cutSockets(): void
}

const FAULTS = ['kill', 'cut', 'kill', 'stall', 'kill', 'cut', 'kill', 'kill'] as const

/** A bypass asks for this many tenants, which is enough to tell it from any one of them. */
const BYPASS_TENANTS = 3

type Caller = number | 'bypass' | 'anonymous'

/** What the faults that the fuzzer causes look like to their victims. */
const FAULT_MESSAGE = /Connection terminated|not queryable|Query read timeout|discarded|ECONNRESET|EPIPE/
const isFault = (error) =>
  ['57P01', '57014', 'RLS_CONNECTION_FAILED'].includes(error.code) ||
  FAULT_MESSAGE.test(`${error.code} ${error.message}`)

/** One random piece of work by one caller. It rejects with a `Violation`, and survives every fault. */
export class Operation {
  readonly #world: World
  readonly #random: Random
  readonly #number: number
  #writes = 0
  /** The writes of the open transaction, if there is one. */
  #uncommitted: string[] | undefined

  constructor(world: World, random: Random, number: number) {
    this.#world = world
    this.#random = random
    this.#number = number
  }

  async run() {
    const world = this.#world
    // Faults come by the count, so that the shortest run has each kind. What they hit is up to chance.
    const fault = this.#number % 100 === 50 && FAULTS[Math.floor(this.#number / 100) % FAULTS.length]
    const disturbs = this.#number % 20 === 0 && 'disturb'
    const kind = fault || disturbs || this.#random.weighted({ alone: 8, bound: 1, notice: 1, transaction: 4 })
    try {
      if (kind === 'alone') await this.#step(world.stack.db)
      else if (kind === 'transaction') await this.#transaction()
      else if (kind === 'bound') await this.#bound()
      else if (kind === 'notice') await this.#notice()
      else if (kind === 'disturb') world.count(await world.disturber.disturb(this.#number / 20, this.#random))
      else if (kind === 'stall') await this.#stall()
      else if (kind === 'kill') await world.killBackend(this.#random.below(1000))
      else world.cutSockets()
    } catch (error) {
      if (error instanceof Violation) throw new Violation(`operation ${this.#number}: ${error.message}`)
      if (!isFault(error))
        throw new Violation(`operation ${this.#number}: unexpected ${error.code} ${error.message}`, {
          cause: error,
        })
      world.count('victims of faults')
    }
  }

  #tenant() {
    return 1 + this.#random.below(TENANTS)
  }

  #caller(): Caller {
    const kind = this.#random.weighted({ tenant: 8, bypass: 1, anonymous: 1 })
    return kind === 'tenant' ? this.#tenant() : kind
  }

  #as<T>(caller: Caller, work: () => Promise<T>): Promise<T> {
    const { rls } = this.#world.app
    if (caller !== 'bypass') return rls.run(caller === 'anonymous' ? null : { tenant: caller }, work)
    this.#world.count('bypasses')
    return rls.run({ tenant: this.#tenant() }, () => rls.bypass(work))
  }

  #rowsFor(db: Kysely<Tables>, caller: Caller) {
    return caller === 'bypass' ? entries(db).where('tenant', '<=', BYPASS_TENANTS) : entries(db)
  }

  #checkRows(caller: Caller, rows: Tables['entries'][], whole = true) {
    this.#world.count('rows checked', rows.length)
    const foreign = rows.find(({ tenant }) => caller !== 'bypass' && tenant !== caller)
    if (foreign) throw new Violation(`caller ${caller} got a row of tenant ${foreign.tenant}`)
    const owed = caller === 'bypass' ? BYPASS_TENANTS * ROWS_EACH : caller === 'anonymous' ? 0 : ROWS_EACH
    const seeded = rows.filter(({ id }) => !id.startsWith('w:')).length
    if (whole && seeded !== owed) throw new Violation(`caller ${caller} got ${seeded} of its ${owed} rows`)
  }

  async #refused(code: string, work: Promise<unknown>) {
    const error = await work.then(
      () => new Violation(`a statement that must fail with ${code} succeeded`),
      (error) => error,
    )
    if (error.code !== code) throw error
    this.#world.count(code === '57014' ? 'timeouts' : 'errors')
  }

  #newId() {
    return `w:${this.#number}:${++this.#writes}`
  }

  async #read(db: Kysely<Tables>, caller: Caller) {
    // More texts than `prepare` keeps, so that it has to evict.
    const variant = this.#random.oneIn(4) ? this.#random.below(1000) : 0
    this.#checkRows(caller, await this.#rowsFor(db, caller).where('tenant', '>', sql.lit(-variant)).execute())
  }

  /** By the primary key, which `prepare` keeps prepared. */
  async #lookUp(db: Kysely<Tables>, caller: Caller) {
    const tenant = typeof caller === 'number' && this.#random.oneIn(2) ? caller : this.#tenant()
    const rows = await entries(db).where('id', '=', `${tenant}-1`).execute()
    this.#checkRows(caller, rows, false)
    if (rows.length === 0 && (caller === tenant || caller === 'bypass'))
      throw new Violation(`caller ${caller} got 0 of its 1 rows`)
  }

  /** A row that the app's role sees only while it is a member of a group. */
  async #notice() {
    const { disturber, stack } = this.#world
    const before = disturber.membership
    const rows = await this.#as(this.#tenant(), () => stack.db.selectFrom('notices').selectAll().execute())
    const settled = before === disturber.membership && before.member !== undefined
    if (settled && before.member !== (rows.length === 1))
      throw new Violation(
        `a ${before.member ? '' : 'former '}member of a group got ${rows.length} of its rows`,
      )
  }

  /** A function changes the transaction's settings, and the same caller goes on. */
  async #meddle(trx: Kysely<Tables>, caller: Caller) {
    this.#world.count('changed settings')
    const [name, value] = this.#random.oneIn(2) ? ['rls.tenant', `${this.#tenant()}`] : ['role', 'none']
    await this.#as(caller, () => sql`select meddle(${name}, ${value})`.execute(trx))
    await this.#step(trx, caller)
  }

  async #stream(db: Kysely<Tables>, caller: Caller) {
    this.#world.count('streams')
    const stopAt = this.#random.oneIn(3) ? 1 + this.#random.below(ROWS_EACH) : undefined
    const slow = this.#random.oneIn(4)
    const rows = []
    for await (const row of this.#rowsFor(db, caller).stream(
      (caller === 'bypass' ? 20 : 3) + this.#random.below(4),
    )) {
      if (rows.push(row) === stopAt) break
      if (slow && rows.length < ROWS_EACH) await new Promise(setImmediate)
    }
    this.#checkRows(caller, rows, rows.length !== stopAt)
  }

  async #write(db: Kysely<Tables>, caller: Caller) {
    const [id, tenant] = [this.#newId(), typeof caller === 'number' ? caller : this.#tenant()]
    const { books } = this.#world
    const uncommitted = this.#uncommitted
    // All 17 digits survive either type of the column, and not a cast from one to the other.
    const amount = (1 + this.#random.below(2 ** 30)) / 7
    books.sends(id, amount)
    const statement = this.#random.oneIn(8)
      ? sql
          .raw(`do $$ begin insert into entries values ('${id}', ${tenant}, null, ${amount}); end $$`)
          .execute(db)
      : db.insertInto('entries').values({ id, tenant, amount }).execute()
    uncommitted?.push(id)
    try {
      await statement
    } catch (error) {
      if (!uncommitted) books.record([id], isFault(error) ? 'doubtful' : 'absent')
      throw error
    }
    if (!uncommitted) books.record([id], 'stored')
  }

  /** A statement that the server has to refuse. */
  async #fail(db: Kysely<Tables>, caller: Caller) {
    const outside = this.#uncommitted ? 0 : 1
    const kind = this.#random.weighted({
      foreign: 4,
      error: 3,
      stream: 2,
      deferred: 3 * outside,
      timeout: 1 - outside,
    })
    const id = this.#newId()
    this.#world.books.record([id], 'absent')
    if (kind === 'foreign' && caller !== 'bypass') {
      const other = caller === 'anonymous' ? 1 : (caller % TENANTS) + 1
      await this.#refused('42501', insert(db, id, other).execute())
    } else if (kind === 'deferred' && typeof caller === 'number') {
      const twins = [id, `${id} twin`].map((key) => ({ id: key, tenant: caller, code: id }))
      await this.#refused('23505', db.insertInto('entries').values(twins).execute())
    } else if (kind === 'stream') {
      const ratios = db.selectFrom(sql`generate_series(2, 0, -1)`.as('n')).select(sql`1 / n`.as('ratio'))
      const read = async () => {
        for await (const _ of ratios.stream(1));
      }
      await this.#refused('22012', read())
    } else if (kind === 'timeout') {
      await sql`set local statement_timeout = 20`.execute(db)
      await this.#refused('57014', sleep(1).execute(db))
    } else {
      await this.#refused('22012', sql`select 1 / ${0}::integer`.execute(db))
    }
  }

  #step(db: Kysely<Tables>, caller = this.#caller()) {
    const writes = caller === 'anonymous' ? 0 : 3
    const kind = this.#random.weighted({
      read: 4,
      lookUp: 2,
      write: writes,
      stream: 2,
      fail: this.#uncommitted ? 0 : 1,
    })
    this.#world.count('statements')
    return this.#as(caller, () => {
      if (kind === 'read') return this.#read(db, caller)
      if (kind === 'lookUp') return this.#lookUp(db, caller)
      if (kind === 'write') return this.#write(db, caller)
      return kind === 'stream' ? this.#stream(db, caller) : this.#fail(db, caller)
    })
  }

  /** A bound dialect, inside the context of somebody else. */
  #bound() {
    const tenant = this.#tenant()
    const db = new Kysely<Tables>({ dialect: this.#world.stack.dialect.withContext({ tenant }) })
    this.#world.count('statements')
    return this.#as(this.#tenant(), () => this.#read(db, tenant))
  }

  /** Outlasts pg's query_timeout. */
  #stall() {
    const { db } = this.#world.stack
    const stall = (on) => sleep((QUERY_TIMEOUT * 1.5) / 1000).execute(on)
    this.#world.count('client timeouts')
    return this.#as(this.#caller(), () =>
      this.#random.oneIn(2) ? stall(db) : db.transaction().execute(stall),
    )
  }

  async #steps(trx: Kysely<Tables>, owner: Caller, depth: number) {
    const caller = () => (this.#random.oneIn(2) ? owner : this.#caller())
    for (let left = 1 + this.#random.below(3); left > 0; left--) {
      const meddle = this.#world.disturber.has('functions') ? 1 : 0
      const kind = this.#random.weighted({ step: 6, together: 1, meddle, savepoint: depth < 2 ? 2 : 0 })
      if (kind === 'step') await this.#step(trx, caller())
      else if (kind === 'meddle') await this.#meddle(trx, caller())
      else if (kind === 'savepoint') await this.#savepoint(trx, caller(), depth + 1)
      else {
        const outcomes = await Promise.allSettled([1, 2, 3].map(() => this.#step(trx, caller())))
        const errors = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason] : []))
        if (errors.length > 0) throw errors.find((error) => error instanceof Violation) ?? errors[0]
      }
    }
  }

  async #savepoint(trx: Kysely<Tables>, caller: Caller, depth: number) {
    this.#world.count('savepoints')
    const run = (command: string) => this.#as(caller, () => sql.raw(`${command} s${depth}`).execute(trx))
    const before = this.#uncommitted!.length
    await run('savepoint')
    await this.#steps(trx, caller, depth)
    const ending = this.#random.weighted({ release: 2, undo: 2, fail: 1 })
    if (ending === 'fail') await this.#as(caller, () => this.#fail(trx, caller))
    if (ending === 'release') return void (await run('release'))
    this.#world.books.record(this.#uncommitted!.splice(before), 'absent')
    await run('rollback to')
    // The server is back in an earlier scope, which a careless dialect takes for this one.
    await this.#step(trx, caller)
  }

  async #transaction() {
    const { stack, books } = this.#world
    this.#world.count('transactions')
    const owner = this.#caller()
    const ending = this.#random.weighted({ commit: 7, rollback: 2, fail: 1 })
    const written: string[] = []
    this.#uncommitted = written
    let fate: 'stored' | 'absent' | 'doubtful' = 'absent'
    let failure: unknown
    const undo = new Error('undo')
    const work = async (trx: Kysely<Tables>) => {
      try {
        await this.#steps(trx, owner, 0)
        if (ending === 'fail') await this.#fail(trx, owner)
      } catch (error) {
        // Kept, since the error of a failing rollback takes its place.
        failure = error
        throw error
      }
      if (ending !== 'commit') throw undo
      fate = 'doubtful'
    }
    try {
      await this.#as(owner, () => stack.db.transaction().execute(work))
      fate = 'stored'
    } catch (error) {
      if (error !== undo) throw failure ?? error
    } finally {
      books.record(written, fate)
    }
  }
}
