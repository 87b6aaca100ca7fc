import { createHash } from 'node:crypto'
import { jsonLimitProblem } from '../../base/json-limits.js'
import { RlsError } from '../../base/rls-error.js'
import type { SecurityState } from '../../policy/security-state.js'
import { storedState } from './state-shape.js'

export const LOCK_FILE = 'rls.lock.json'
const NEWEST_VERSION = 2

export const MERGE_MARKER: RegExp = /^(<{7}|>{7})( |$)/m

export const AFTER_A_MERGE: string = `After a merge, keep ${LOCK_FILE} and the .rls.sql files of the branch that was deployed. Delete the other branch's new .rls.sql files (migrate down first where they ran), and run \`kysely-rls generate\`.`

export interface Lock {
  /** The last generated migration. */
  readonly migration: string
  readonly state: SecurityState
}

/** Ties each migration file to the one before it, and the last one to the lock. */
export function stateHash(state: SecurityState): string {
  return createHash('sha256')
    .update(JSON.stringify(storedState(state).state))
    .digest('hex')
    .slice(0, 16)
}

/** The version is the lowest that holds the state, so that an earlier release reads the lock if it can. */
export function renderLock(lock: Lock): string {
  const { version, state } = storedState(lock.state)
  return `${JSON.stringify({ version, migration: lock.migration, state }, null, 2)}\n`
}

export function parseLock(text: string, path: string): Lock {
  const refuse = (problem: string): never => {
    throw new RlsError('RLS_LOCK_INVALID', `${path} ${problem}`)
  }
  if (MERGE_MARKER.test(text)) refuse(`has a merge conflict. ${AFTER_A_MERGE}`)
  const excess = jsonLimitProblem(text)
  if (excess) refuse(`${excess}, which is the limit. Restore it from version control.`)
  let version: unknown
  try {
    const lock = JSON.parse(text)
    version = lock.version
    if ((version === 1 || version === 2) && typeof lock.migration === 'string') {
      return { migration: lock.migration, state: storedState(lock.state).state }
    }
  } catch {
    // Broken JSON and a wrong shape get the same advice, below.
  }
  if (typeof version === 'number' && version > NEWEST_VERSION) {
    refuse(
      `has version ${version}, and this release reads up to version ${NEWEST_VERSION}. Upgrade kysely-rls.`,
    )
  }
  return refuse(
    'is damaged. Restore it from version control, delete any .rls.sql file that is newer than that copy, and run `kysely-rls generate`.',
  )
}
