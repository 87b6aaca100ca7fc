import type { TransactionStatus } from '../link.js'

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
  /** Hears that the server refused it. True sends the trip again, with a new lead. */
  readonly recover?: (sqlState: string) => boolean
}

/** What the wire writes around one statement of the client's. */
export interface Lead {
  /** Prepared statements to close first. */
  readonly close?: readonly string[]
  readonly before: readonly Step[]
  /** A prepared statement that stands for the client's text. */
  readonly name?: string | undefined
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
