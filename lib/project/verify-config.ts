/** The `verify` key of `rls.config.ts`. */
export interface VerifyConfig {
  /** Crossings that are intended. */
  readonly ignore?: readonly VerifyIgnore[] | undefined
  readonly values?: RowValues | undefined
}

/** Accepts a finding. Without `detail` it covers every attempt on the object. */
export interface VerifyIgnore {
  readonly rule: 'leak' | 'shared-rows' | 'untested'
  /** As the finding prints it. A last `*` stands for any ending, as in `reports.*`. */
  readonly object: string
  /** An attempt, such as `insert`, or the name of a foreign key. */
  readonly detail?: string
  /** Why it is acceptable. */
  readonly reason: string
}

/**
 * Values for the rows that are made, by table and column as PostgreSQL names them. A function is called for each
 * row, which suits a unique column.
 */
export type RowValues = Readonly<Record<string, Readonly<Record<string, unknown>>>>
