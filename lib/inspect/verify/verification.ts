import type { Finding } from '../../check/finding.js'

export type Verdict = 'holds' | 'leaks' | 'untested'

export type AttemptName = 'select' | 'insert' | 'update' | 'delete' | 'upsert' | 'move' | 'foreign key'

/** How a statement gets at a table's rows. A child by inheritance counts as a partition. */
export type PathKind = 'table' | 'partition' | 'parent' | 'view' | 'materialized view'

/** One way of crossing, through one relation. */
export interface AttemptVerdict {
  readonly attempt: AttemptName
  /** The relation that the statements name. */
  readonly path: string
  readonly via: PathKind
  /** The foreign key that was pointed across. */
  readonly constraint?: string
  /** `closed` means that there is nothing to try, as with no grant. It counts for neither side. */
  readonly verdict: Verdict | 'closed'
  /** It holds no row data, unlike `statement`, `script` and `error`. */
  readonly reason: string
  /** For a leak: who crossed. `anonymous`, a context's name, or `one tenant`. */
  readonly as?: string
  /** For a leak: the statement that crossed. */
  readonly statement?: string
  /** For a leak: the statement with its role and context, in a transaction that rolls back. */
  readonly script?: string
  /** For an untested attempt: PostgreSQL's message, if it failed with one. */
  readonly error?: string
}

/** The sampled rows that two named contexts both see. */
export interface SharedRows {
  readonly contexts: readonly [string, string]
  readonly count: number
  /** The keys of the first few. This is row data. */
  readonly keys: readonly Readonly<Record<string, string | null>>[]
}

export interface TableVerdict {
  readonly table: string
  /** The columns of its `isolateBy` calls. None for a table with other policies. */
  readonly columns: readonly string[]
  readonly verdict: Verdict
  /** Why it is untested, if it is. It holds no row data. */
  readonly reason?: string
  /** Whether the table was too large to read whole. */
  readonly sampled: boolean
  readonly attempts: readonly AttemptVerdict[]
  readonly shared: readonly SharedRows[]
}

export interface VerifyFinding extends Finding {
  readonly rule: 'leak' | 'untested' | 'shared-rows'
  /** The protected table. `object` is the view or partition, if the leak goes through one. */
  readonly table: string
  /** For a leak: as in `AttemptVerdict`, for the first attempt that crossed. */
  readonly statement?: string
  readonly script?: string
}

export interface VerifyResult {
  readonly findings: readonly VerifyFinding[]
  readonly tables: readonly TableVerdict[]
  /** One line, such as `4 tables: 3 hold, 1 leaks, 0 untested (28 attempts).` */
  readonly summary: string
}
