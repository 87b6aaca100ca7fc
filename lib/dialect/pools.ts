import { destroyedError } from './connection-errors.js'
import { RoleGuard } from './guard/role-guard.js'
import type { CallOptions, Link, LinkSource } from './link.js'

/** One pool, opened by its first statement, with what the guard has learned of its database. */
export class Pool {
  readonly guard: RoleGuard = new RoleGuard()
  /** Whether a Kysely will close it. */
  owned = false
  closed = false
  readonly #links: LinkSource
  #opening: Promise<void> | undefined
  #ready = false

  constructor(links: LinkSource) {
    this.#links = links
  }

  acquire(options?: CallOptions): Promise<Link> {
    if (this.#ready) return this.#links.acquire(options)
    this.#opening ??= this.#links.open(options).catch((error) => {
      this.#opening = undefined
      throw error
    })
    return this.#opening.then(() => {
      this.#ready = true
      return this.#links.acquire(options)
    })
  }

  async close(options?: CallOptions): Promise<void> {
    this.closed = true
    // The statement that opens it hears of a failure.
    await this.#opening?.catch(() => {})
    await this.#links.close(options)
  }
}

/**
 * The pools of one dialect. There is one, unless a factory makes them: then each Kysely has its own, as with
 * `PostgresDialect`. Sessions and `unscoped()` own none, and use the oldest that is open.
 */
export class Pools {
  readonly #create: () => LinkSource
  readonly #oneForEach: boolean
  readonly #open: Pool[] = []
  #state: 'in use' | 'all closed' | 'destroyed' = 'in use'

  constructor(create: () => LinkSource, oneForEach: boolean) {
    this.#create = create
    this.#oneForEach = oneForEach
  }

  /** A late session must not make a factory open a pool that nobody will close. */
  borrow(): Pool {
    if (this.#state !== 'in use') throw destroyedError()
    return this.#open[0] ?? this.#add()
  }

  /** A pool for a new Kysely. */
  own(): Pool {
    this.#state = 'in use'
    const pool = this.#open.find(({ owned }) => !(owned && this.#oneForEach)) ?? this.#add()
    pool.owned = true
    return pool
  }

  /** A pool for a Kysely whose own was closed. If another Kysely did that, a wrapped dialect may make one. */
  ownAgain(): Pool {
    if (this.#state === 'destroyed') throw destroyedError()
    return this.own()
  }

  #add(): Pool {
    const pool = new Pool(this.#create())
    this.#open.push(pool)
    return pool
  }

  async close(pool: Pool, options?: CallOptions): Promise<void> {
    if (pool.closed) return
    this.#open.splice(this.#open.indexOf(pool), 1)
    if (this.#open.length === 0) this.#state = 'all closed'
    await pool.close(options)
  }

  async destroy(): Promise<void> {
    // The pool that the dialect was given is closed even if no statement has used it.
    if (this.#state === 'in use') this.borrow()
    this.#state = 'destroyed'
    await Promise.all(this.#open.splice(0).map((pool) => pool.close()))
  }
}
