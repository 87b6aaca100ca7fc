import { splitStatements } from '../../base/split-statements.js'
import type { TransactionStatus } from '../link.js'
import type { LeadFor, Prepared, ServerError, Step } from './lead.js'
import {
  type BindMessage,
  MESSAGES,
  type ParseMessage,
  type PgMessages,
  type PgProtocol,
} from './pg-internals.js'

/** The messages up to one Sync. They share a transaction, and after an error the server skips the rest. */
interface Trip {
  readonly leadFor: LeadFor
  readonly again: boolean
  /** Writes the client's messages once more. Undefined if the trip will not be sent again. */
  replay: (() => void)[] | undefined
  /** For each statement that has yet to complete: our step, or undefined for one of the client's. */
  readonly unanswered: (Step | undefined)[]
  /** The statement that has its lead and is yet to be bound. */
  parsed: { readonly prepared: Prepared | undefined } | undefined
  after: readonly Step[] | undefined
  statements: number
  state: 'writing' | 'written' | 'to be sent again'
}

const STATUS: Readonly<Record<string, TransactionStatus>> = { I: 'idle', T: 'open', E: 'failed' }
const PORTAL = { type: 'P' } as const
/** The unnamed portal holds the client's statement by then. */
const SENTINEL_PORTAL = 'kysely_rls'

export function statusOf(letter: string | null | undefined): TransactionStatus | undefined {
  return STATUS[letter ?? '']
}

/**
 * Stands between a pg client and its socket, which is below every tracer and wrapper. While it is armed, any
 * statement that the client writes gets a lead in the same trip, whoever made its query object. So there is
 * no object that a wrapper could copy or rewrite to lose the scope.
 */
export class Wire {
  /** What the server last reported. Undefined until it is first heard. */
  status: TransactionStatus | undefined
  /** The texts of the statements that the client has written since the wire was armed. */
  written: string[] = []
  readonly #protocol: PgProtocol
  /** The methods that ours stand in for. They are put back whenever the wire has nothing to do. */
  readonly #pg = {} as PgMessages
  #leadFor: LeadFor | undefined
  #trip: Trip | undefined

  constructor(protocol: PgProtocol) {
    this.#protocol = protocol
  }

  get armed(): boolean {
    return this.#leadFor !== undefined
  }

  arm(leadFor: LeadFor): void {
    this.#leadFor = leadFor
    this.written = []
    for (const name of MESSAGES) {
      if (this.#protocol[name] === this.#ours[name]) continue
      this.#pg[name] = this.#protocol[name] as never
      this.#protocol[name] = this.#ours[name] as never
    }
  }

  /** A trip that is under way is still seen through. */
  disarm(): void {
    this.#leadFor = undefined
    if (this.#trip) return
    for (const name of MESSAGES) {
      if (this.#protocol[name] === this.#ours[name]) this.#protocol[name] = this.#pg[name] as never
    }
  }

  readonly #ours: PgMessages = {
    query: (text) => {
      if (this.#currentTrip()) this.#corked(() => this.#extend(text))
      else this.#pg.query.call(this.#protocol, text)
    },
    parse: (message) => {
      const trip = this.#currentTrip()
      if (trip) this.#parse(trip, message)
      else this.#pg.parse.call(this.#protocol, message)
    },
    bind: (message) => {
      const trip = this.#currentTrip()
      if (trip) this.#bind(trip, message ?? {})
      else this.#pg.bind.call(this.#protocol, message)
    },
    describe: (message) => {
      this.#trip?.replay?.push(() => this.#ours.describe(message))
      this.#pg.describe.call(this.#protocol, message)
    },
    execute: (message) => {
      this.#trip?.replay?.push(() => this.#ours.execute(message))
      this.#trip?.unanswered.push(undefined)
      this.#pg.execute.call(this.#protocol, message)
    },
    sync: () => {
      const trip = this.#trip
      if (trip?.state === 'writing') {
        for (const step of trip.after ?? []) this.#write(trip, step)
        trip.state = 'written'
      }
      this.#pg.sync.call(this.#protocol)
    },
    emit: (event, message) => {
      const trip = this.#trip
      if (trip && this.#isOurs(trip, event, message)) return true
      const heard = this.#pg.emit.call(this.#protocol, event, message)
      // The server drops a Sync that arrives during COPY, and waits for another when pg has failed the copy.
      if (event === 'copyInResponse' && trip?.state === 'written') this.#pg.sync.call(this.#protocol)
      return heard
    },
  }

  #currentTrip(): Trip | undefined {
    if (!this.#trip && this.#leadFor) this.#startTrip(this.#leadFor, false)
    return this.#trip
  }

  #startTrip(leadFor: LeadFor, again: boolean): void {
    this.#trip = {
      leadFor,
      again,
      replay: undefined,
      unanswered: [],
      parsed: undefined,
      after: undefined,
      statements: 0,
      state: 'writing',
    }
  }

  #corked(write: () => void): void {
    const { stream } = this.#protocol
    stream.cork?.()
    try {
      write()
    } finally {
      stream.uncork?.()
    }
  }

  /**
   * A simple query is a trip of its own, which a pooler may send to another session than its lead. So it is
   * written as extended messages. Only a wrapper can have made several statements of it.
   */
  #extend(text: string): void {
    const several = text.includes(';') ? splitStatements(text).map(({ sql }) => sql) : []
    for (const statement of several.length > 1 ? several : [text]) {
      this.#ours.parse({ text: statement })
      this.#ours.bind({})
      this.#ours.describe(PORTAL)
      this.#ours.execute()
    }
    this.#ours.sync()
  }

  #parse(trip: Trip, message: ParseMessage): void {
    this.written.push(message.text)
    const prepared = this.#lead(trip, message.name || message.types?.length ? undefined : message.text)
    trip.parsed = { prepared }
    trip.replay?.push(() => this.#ours.parse(message))
    if (!prepared) this.#pg.parse.call(this.#protocol, message)
  }

  #bind(trip: Trip, given: BindMessage): void {
    if (!trip.parsed) {
      this.written.push('')
      this.#lead(trip, undefined)
    }
    const prepared = trip.parsed?.prepared
    trip.parsed = undefined
    const message = given.valueMapper ? this.#withParameters(trip, given) : given
    trip.replay?.push(() => this.#ours.bind(message))
    this.#pg.bind.call(this.#protocol, prepared ? { ...message, statement: prepared.name } : message)
    if (prepared) this.#write(trip, prepared.sentinel, SENTINEL_PORTAL)
  }

  /** If a value cannot be sent, older releases of pg leave half a message in their buffer, and send no Sync. */
  #withParameters(trip: Trip, message: BindMessage): BindMessage {
    try {
      return {
        ...message,
        values: message.values?.map((value) => message.valueMapper?.(value)),
        valueMapper: undefined,
      }
    } catch (error) {
      trip.replay = undefined
      queueMicrotask(() => trip.state === 'writing' && this.#ours.sync())
      throw error
    }
  }

  /** Writes the lead of a statement, and gives the prepared statement that stands for it, if any. */
  #lead(trip: Trip, text: string | undefined): Prepared | undefined {
    const first = trip.statements++ === 0
    const { again } = trip
    const { close, before, prepared, after } = trip.leadFor({
      text,
      status: first ? this.status : undefined,
      again,
    })
    for (const stale of close ?? []) this.#protocol.close({ type: 'S', name: stale })
    for (const step of before) this.#write(trip, step)
    trip.after ??= after
    trip.replay = first && !again && before.some((step) => step.recover) ? [] : undefined
    return prepared
  }

  #write(trip: Trip, step: Step, portal?: string): void {
    const { text, values, name, only } = step
    if (only !== 'bind') this.#pg.parse.call(this.#protocol, { name, text })
    if (only === 'parse') return
    this.#pg.bind.call(this.#protocol, { portal, statement: name, values })
    this.#pg.execute.call(this.#protocol, portal === undefined ? undefined : { portal })
    trip.unanswered.push(step)
  }

  /** Follows the server's answers. True for one that the client must not see. */
  #isOurs(trip: Trip, event: string, message: unknown): boolean {
    const step = trip.unanswered[0]
    switch (event) {
      case 'parseComplete':
      case 'bindComplete':
      case 'closeComplete':
        return step !== undefined
      case 'dataRow':
        step?.onRow?.((message as { fields: string[] }).fields[0] ?? '')
        return step !== undefined
      case 'commandComplete':
      case 'emptyQuery':
      case 'portalSuspended':
        trip.unanswered.shift()?.onComplete?.()
        return step !== undefined
      case 'errorMessage':
        // The client's statement comes after the step, so it has not run.
        if (!step?.recover?.(message as ServerError) || !trip.replay || trip.state !== 'written') return false
        trip.state = 'to be sent again'
        return true
      case 'readyForQuery':
        return this.#endTrip(trip, (message as { status: string }).status)
      default:
        return false
    }
  }

  #endTrip(trip: Trip, status: string): boolean {
    this.#trip = undefined
    this.status = statusOf(status)
    if (trip.state !== 'to be sent again') {
      if (!this.#leadFor) this.disarm()
      return false
    }
    this.#startTrip(trip.leadFor, true)
    this.#corked(() => {
      for (const write of trip.replay ?? []) write()
      this.#ours.sync()
    })
    return true
  }
}
