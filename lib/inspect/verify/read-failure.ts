/** What stopped a statement. */
export interface Failure {
  /**
   * `policy`: a policy, or a view's CHECK OPTION. `partition`: the row fits no partition there. `unique`,
   * `foreign key` and `constraint` are checked after the policies, and so show that those let the row by.
   */
  readonly by: 'policy' | 'partition' | 'unique' | 'foreign key' | 'constraint' | 'timeout' | 'other'
  readonly constraint: string | undefined
  readonly code: string
  /** For people, and free of row data. */
  readonly reason: string
  readonly message: string
}

// Messages follow lc_messages, and one code covers both a policy and a missing grant. The routine is exact.
const ROUTINES: Readonly<Record<string, Failure['by']>> = {
  ExecWithCheckOptions: 'policy',
  ExecPartitionCheckEmitError: 'partition',
  ExecFindPartition: 'partition',
  _bt_check_unique: 'unique',
  check_exclusion_or_unique_constraint: 'unique',
  ri_ReportViolation: 'foreign key',
  ExecConstraints: 'constraint',
  ReportNotNullViolationError: 'constraint',
}

const CAUSES: readonly [RegExp, string][] = [
  [/^57014/, 'it ran into the time limit'],
  [/^55P03/, 'another session holds a lock'],
  [/^40/, 'another session changed the row'],
  [/^25006/, 'the database is read-only'],
  [/^42501/, 'a privilege is missing'],
  [/^42P17/, 'its policies recurse'],
  [/^0A000/, 'PostgreSQL does not support the statement there'],
  [/^23/, 'a constraint stopped it'],
  [/^22/, 'a value or a cast was invalid'],
  [/^P0/, 'a trigger or a function raised an error'],
]

interface ServerError {
  readonly routine?: string
  readonly where?: string
  readonly constraint?: string
  /** As postgres.js spells it. */
  readonly constraint_name?: string
}

export function readFailure({
  code,
  message,
  error,
}: {
  code: string
  message: string
  error: unknown
}): Failure {
  const { routine = '', where, constraint, constraint_name } = error as ServerError
  // An error from inside a trigger or a function is about some other statement.
  const by = /^(57014|55P03)/.test(code) ? 'timeout' : (!where && ROUTINES[routine]) || 'other'
  const cause = CAUSES.find(([pattern]) => pattern.test(code))?.[1] ?? 'it failed'
  return {
    by,
    code,
    constraint: constraint ?? constraint_name,
    reason: `${cause} (SQLSTATE ${code})`,
    message,
  }
}

export function passedPolicies({ by }: Failure): boolean {
  return by === 'unique' || by === 'foreign key' || by === 'constraint'
}
