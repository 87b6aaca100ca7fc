import type { Finding } from '../../check/finding.js'

export type Verdict = 'holds' | 'leaks' | 'untested'

export type AttemptName =
  'select' | 'insert' | 'update' | 'delete' | 'upsert' | 'move' | 'foreign key' | 'promote'

/** How a statement gets at a table's rows. A child by inheritance counts as a partition. */
export type PathKind =
  'table' | 'partition' | 'parent' | 'view' | 'materialized view' | 'trigger' | 'function'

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
  /** The reason of the ignore that accepts this crossing. The attempt then counts for neither side. */
  readonly accepted?: string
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
  /** The columns of its `isolateBy` and `isolateThrough` calls. None for a table with other policies. */
  readonly columns: readonly string[]
  readonly verdict: Verdict
  /** Why it is untested, if it is. It holds no row data. */
  readonly reason?: string
  /** Whether the table was too large to read whole. */
  readonly sampled: boolean
  /** Whether tenants and rows were made for the attempts. */
  readonly made: boolean
  readonly attempts: readonly AttemptVerdict[]
  readonly shared: readonly SharedRows[]
}

export interface VerifyFinding extends Finding {
  readonly rule: 'leak' | 'untested' | 'shared-rows' | 'unused-ignore'
  /** The protected table. `object` is the view or partition, if the leak goes through one. */
  readonly table: string
  /** For a leak: as in `AttemptVerdict`, for the first attempt that crossed. */
  readonly statement?: string
  readonly script?: string
  /** If one cause is behind the findings of several tables, each of them. This one is then about the first. */
  readonly objects?: readonly VerifyFinding[]
}

export interface IgnoredVerifyFinding extends VerifyFinding {
  readonly reason: string
}

export interface VerifyResult {
  /** One for each cause, the gravest first. */
  readonly findings: readonly VerifyFinding[]
  readonly ignored: readonly IgnoredVerifyFinding[]
  readonly tables: readonly TableVerdict[]
  /** One line, such as `4 tables: 3 hold, 1 leaks, 0 untested (28 attempts).` */
  readonly summary: string
  /** What `holds` stood for in this run, and what it left out. Empty if no table holds. */
  readonly coverage: string
}
