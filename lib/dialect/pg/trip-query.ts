import type { PgCallback, PgProtocol, PgQuery, PgQueryClass } from './pg-internals.js'

/** One statement of a trip. */
export interface Step {
  readonly text: string
  readonly values?: readonly unknown[]
  /** The prepared statement to use. Without one, the unnamed statement. */
  readonly name?: string | undefined
  /** Whether the server holds `name` already. */
  readonly parsed?: boolean
}

/** Statements that go out together. All that comes before one Sync shares a transaction. */
export interface Trip {
  readonly close: readonly string[]
  readonly steps: readonly Step[]
  /** Which of the steps is the user's. The others return no rows. */
  readonly main: number
}

export type TripQueryClass = new (trip: Trip, callback: PgCallback) => PgQuery

const PORTAL = { type: 'P' } as const
const classes = new WeakMap<PgQueryClass, TripQueryClass>()

/** pg's own Query, so that rows, type parsers and timeouts are pg's, sending a whole trip in one write. */
export function tripQueryClass(Query: PgQueryClass): TripQueryClass {
  let TripQuery = classes.get(Query)
  if (TripQuery) return TripQuery

  TripQuery = class extends Query {
    readonly #trip: Trip
    #completed = 0

    constructor(trip: Trip, callback: PgCallback) {
      const { text, values = [] } = trip.steps[trip.main] as Step
      super(text, values, callback)
      this.#trip = trip
    }

    override submit(protocol: PgProtocol): null {
      const { close, steps, main } = this.#trip
      protocol.stream.cork?.()
      try {
        for (const name of close) protocol.close({ type: 'S', name })
        for (let at = 0; at < steps.length; at++) {
          const { text, values, name, parsed } = steps[at] as Step
          if (!parsed) protocol.parse({ name, text })
          protocol.bind({ statement: name, values, binary: at === main && this.binary })
          if (at === main) protocol.describe(PORTAL)
          protocol.execute()
        }
        protocol.sync()
      } finally {
        protocol.stream.uncork?.()
      }
      return null
    }

    override handleCommandComplete(message: unknown, protocol: PgProtocol): void {
      if (this.#completed++ === this.#trip.main) super.handleCommandComplete(message, protocol)
    }

    override handleCopyInResponse(protocol: PgProtocol): void {
      super.handleCopyInResponse(protocol)
      // The server drops a Sync that arrives during COPY, and then waits for one.
      protocol.sync()
    }
  }
  classes.set(Query, TripQuery)
  return TripQuery
}
