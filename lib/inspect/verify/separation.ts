import type { TenantBoundary } from '../../policy/tenant-boundary.js'
import type { AppRelation } from './app-relation.js'
import type { Attack, AttackInput } from './attack.js'
import type { Path } from './path.js'
import type { PathSql } from './path-sql.js'
import type { Row } from './row.js'
import type { OwnerPair } from './row-owner.js'
import type { Line } from './script.js'

/** A crossing that a policy allows in so many words, such as reading a published row. */
export interface Opening {
  /** What it makes of the attempt: nothing, one with nothing to try, or one that only the user can judge. */
  readonly effect: 'none' | 'closed' | 'untested'
  /** What the user is told, if anything. */
  readonly note?: string
}

/** What keeps owners apart on one table: a declared boundary, or its other policies. */
export interface Separation {
  /** The column that says whose a row is. */
  readonly column?: string | undefined
  /** Set if the context itself holds the values of that column. */
  readonly boundary?: TenantBoundary | undefined
  /** The rows of others that may be read, as SQL. */
  readonly visible?: string | undefined
  /** Whether a policy opens rows to every reader. */
  readonly isPublic?: boolean
  /** Whether the owners were made alike, so that what one may do to its own rows speaks for both. */
  readonly twins?: boolean
  /** `doubt` says why these pairs can show a leak, but not that there is none. */
  pairs(path: Path): Promise<{ pairs: OwnerPair[]; doubt?: string }>
  attacks(sql: PathSql): Attack[]
  /** Whether the policies let nobody make the attempt. */
  shuts?(attack: Attack): boolean
  /** Why a refusal of every made row would not show that the attempt holds. */
  reservation?(attack: Attack): string | undefined
  /** `gained` says that the crossing brought more rows into view. */
  excuse?(attack: Attack, input: AttackInput, gained: boolean): Promise<Opening | undefined>
  /** The statements that made the pair's rows, if they were made. */
  setup?(pair: OwnerPair): Line[]
}

/** One whose owners are found among the rows that the database has. */
export interface StoredSeparation extends Separation {
  /** Whether a foreign key to this table could point across. */
  guards(parent: AppRelation): boolean
  /** The victim's rows there that the intruder must not point at. Null if they share all that it has. */
  parentRows(parent: AppRelation, pair: OwnerPair): Promise<Row[] | null>
}
