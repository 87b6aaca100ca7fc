import type { TransactionStatus } from '../link.js'

export interface ServerError {
  readonly code: string
  readonly message: string
}

/** A statement of our own. The client never sees its answer. */
export interface Step {
  readonly text: string
  readonly values?: readonly unknown[]
  /** The prepared statement. Without one, the unnamed statement. */
  readonly name?: string
  /** `bind` runs `name` as the server holds it, and `parse` only prepares it. By default it does both. */
  readonly only?: 'parse' | 'bind'
  /** Is given the first column of each row. */
  readonly onRow?: (value: string) => void
  readonly onComplete?: () => void
  /** Hears that the server refused it. True sends the trip again, with a new lead. */
  readonly recover?: (error: ServerError) => boolean
}

/** A prepared statement that stands for the client's text. */
export interface Prepared {
  readonly name: string
  /** Runs when the statement has been bound and before it runs. It also hears of an error in the binding. */
  readonly sentinel: Step
}

/** What the wire writes around one statement of the client's. */
export interface Lead {
  /** Prepared statements to close first. */
  readonly close?: readonly string[]
  readonly before: readonly Step[]
  readonly prepared?: Prepared | undefined
  /** Goes ahead of the client's Sync. */
  readonly after?: readonly Step[] | undefined
}

/** The situation in which a statement is about to be written. */
export interface Occasion {
  /** Undefined if the client runs a prepared statement of its own, or states the parameters' types. */
  readonly text: string | undefined
  /** What the server last reported. Undefined if a statement of this trip came before. */
  readonly status: TransactionStatus | undefined
  /** Whether the trip has been sent once, and failed in its lead. */
  readonly again: boolean
}

export type LeadFor = (occasion: Occasion) => Lead
