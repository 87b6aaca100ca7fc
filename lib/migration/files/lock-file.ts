import { createHash } from 'node:crypto'
import { RlsError } from '../../base/rls-error.js'
import type { GrantState, SecurityState } from '../../policy/security-state.js'

export const LOCK_FILE = 'rls.lock.json'
const LOCK_VERSION = 1

export const MERGE_MARKER: RegExp = /^(<{7}|>{7})( |$)/m

export const AFTER_A_MERGE: string = `After a merge, keep ${LOCK_FILE} and the .rls.sql files of the branch that was deployed. Delete the other branch's new .rls.sql files (migrate down first where they ran), and run \`kysely-rls generate\`.`

export interface Lock {
  /** The last generated migration. */
  readonly migration: string
  readonly state: SecurityState
}

/** The same state with its keys in one order, whoever built it. It throws on another shape. */
function canonical({ roles, tables, views }: SecurityState): SecurityState {
  const granted = (grants: readonly GrantState[]): GrantState[] =>
    grants.map(({ role, privileges }) => ({ role, privileges }))
  return {
    roles: roles.map(({ name, bypass }) => ({ name, bypass })),
    tables: tables.map(({ schema, name, enabled, forced, policies, grants, defaults }) => ({
      schema,
      name,
      enabled,
      forced,
      policies: policies.map(({ name, kind, command, roles, using, withCheck }) => ({
        name,
        kind,
        command,
        roles,
        using,
        withCheck,
      })),
      grants: granted(grants),
      defaults: defaults.map(({ column, expression }) => ({ column, expression })),
    })),
    views: views.map(({ schema, name, grants }) => ({ schema, name, grants: granted(grants) })),
  }
}

/** Ties each migration file to the one before it, and the last one to the lock. */
export function stateHash(state: SecurityState): string {
  return createHash('sha256')
    .update(JSON.stringify(canonical(state)))
    .digest('hex')
    .slice(0, 16)
}

export function renderLock({ migration, state }: Lock): string {
  return `${JSON.stringify({ version: LOCK_VERSION, migration, state: canonical(state) }, null, 2)}\n`
}

export function parseLock(text: string, path: string): Lock {
  const refuse = (problem: string): never => {
    throw new RlsError('RLS_LOCK_INVALID', `${path} ${problem}`)
  }
  if (MERGE_MARKER.test(text)) refuse(`has a merge conflict. ${AFTER_A_MERGE}`)
  let version: unknown
  try {
    const lock = JSON.parse(text)
    version = lock.version
    if (version === LOCK_VERSION && typeof lock.migration === 'string') {
      return { migration: lock.migration, state: canonical(lock.state) }
    }
  } catch {
    // Broken JSON and a wrong shape get the same advice, below.
  }
  if (typeof version === 'number' && version > LOCK_VERSION) {
    refuse(`has version ${version}, and this release reads version ${LOCK_VERSION}. Upgrade kysely-rls.`)
  }
  return refuse(
    'is damaged. Restore it from version control, delete any .rls.sql file that is newer than that copy, and run `kysely-rls generate`.',
  )
}
