import { CompiledQuery, type DatabaseConnection, PostgresDriver } from 'kysely'
import { Lease } from './lease.js'
import type { CallOptions } from './link.js'
import type { BypassTicket } from './scope-resolver.js'
import { ScopedLease, type Scoping } from './scoped-lease.js'
import type { SharedSource } from './shared-source.js'

/** Kysely's own driver writes the SQL of transactions and savepoints, and the lease sees it go by. */
export class RlsDriver extends PostgresDriver {
  readonly #source: SharedSource
  readonly #scoping: Scoping | undefined
  readonly #ownsSource: boolean
  /** Kysely keeps each connection in a WeakSet, which would move a new lease per query to the old heap. */
  readonly #spare: ScopedLease[] = []
  #firstTicket: BypassTicket | undefined

  constructor(source: SharedSource, scoping: Scoping | undefined, ownsSource: boolean) {
    super({ pool: undefined as never })
    this.#source = source
    this.#scoping = scoping
    this.#ownsSource = ownsSource
  }

  override async init(options?: CallOptions): Promise<void> {
    // A Kysely's first statement waits for this before it asks for a connection.
    const ticket = this.#scoping?.resolver.ticket()
    await this.#source.open(this.#ownsSource, options)
    this.#firstTicket = ticket
  }

  override acquireConnection(options?: CallOptions): Promise<DatabaseConnection> {
    const scoping = this.#scoping
    const ticket = scoping?.resolver.ticket() ?? this.#firstTicket
    this.#firstTicket = undefined
    return this.#source.links.acquire(options).then((link) => {
      if (!scoping) return new Lease(link)
      return (ticket ? undefined : this.#spare.pop()?.renew(link)) ?? new ScopedLease(link, scoping, ticket)
    })
  }

  // Kysely's version marks a connection of its own class on failure. A lease sees to that itself.
  override async rollbackTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw('rollback'))
  }

  override releaseConnection(connection: DatabaseConnection): Promise<void> {
    const renewable = connection instanceof ScopedLease && connection.renewable
    const releasing = (connection as Lease).release()
    if (renewable) this.#spare.push(connection)
    return releasing ?? DONE
  }

  override async destroy(options?: CallOptions): Promise<void> {
    if (this.#ownsSource) await this.#source.close(options)
  }
}

const DONE: Promise<void> = Promise.resolve()
